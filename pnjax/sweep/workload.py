"""What a runner is told of a sweep."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import numpy as np

from pnjax.codes.link import CodedLink
from pnjax.estimators.contract import Estimator, Setting
from pnjax.model.link import Link
from pnjax.model.transmit import noise_variance_at
from pnjax.rare.splitter import check_link
from pnjax.receiver.api import caveat, prepare
from pnjax.receiver.loop import check_receiver
from pnjax.receiver.turbo import Turbo, TurboReceiver
from pnjax.sweep.statistics.tally import BlockShape


@dataclass(frozen=True)
class Workload:
    """One estimator on one link: all that a worker needs, apart from seed, SNR and block numbers."""

    link: Link
    estimator: Estimator
    shape: BlockShape
    rounds: int
    precision: str
    device: str | None
    batch_size: int | None
    longest_run: int | None = None
    """The most consecutive blocks that the sweep will ask for."""
    turbo: Turbo | None = None
    rare: bool = False

    def caveat(self, snr_db: float) -> str:
        """What the estimator says against its fit to the link. It needs no device, and refuses bad input."""
        check_receiver(self.estimator, self.link, self.rounds)
        if self.rare:
            check_link(self.link)
        setting = Setting.of(self.link, "cpu", uniform_noise=True)
        dtype, noise = np.dtype(self.precision), noise_variance_at(snr_db)
        with jax.enable_x64(self.precision == "float64"):
            if self.turbo and isinstance(self.link, CodedLink):
                return (
                    TurboReceiver.of(
                        self.estimator, self.link, self.turbo, self.rounds, "cpu", dtype, noise
                    ).caveat
                    or ""
                )
            state, _ = prepare(self.estimator, setting, dtype, noise)
        return caveat(self.estimator, state) or ""


Workloads = Mapping[tuple[str, str], Workload]
