"""The bounds that a sweep reports beside its MSE."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np

from pnjax.errors import InputWarning
from pnjax.model.link import Link
from pnjax.receiver.bounds import bcrb


def mean_bounds(link: Link, snr_db: float) -> tuple[float | None, float]:
    """The mean BCRB with the pilots known (None without pilots), and with all symbols known.

    Known symbols are taken to have unit energy.
    """

    def mean_bound(known: np.ndarray) -> float:
        with jax.enable_x64(True):
            return float(
                np.mean(np.asarray(bcrb(link.oscillator, known.astype(complex), 10 ** (-snr_db / 10))))
            )

    data_aided = mean_bound(np.ones(link.block_length))
    if not link.num_data:
        return data_aided, data_aided
    return mean_bound(link.pilot_mask) if link.num_pilots else None, data_aided


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Collects the text of each `InputWarning` in place of showing it. Other warnings pass."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield texts
    for warning in caught:
        if issubclass(warning.category, InputWarning):
            texts.append(str(warning.message))
        else:
            warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
