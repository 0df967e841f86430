"""Where in a block a given number of pilots does the most good."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pnjax.estimators.map import MAP
from pnjax.model.link import Link
from pnjax.model.oscillators import increment_acf
from pnjax.model.toeplitz import variogram
from pnjax.numerics.checks import checked_count
from pnjax.receiver.bounds.kriging import pilot_bound
from pnjax.studies.pilots.search import best_positions
from pnjax.studies.simulation import LONGEST_BLOCK, Simulated, StudySimulation

# The search takes minutes beyond these.
_MOST_PILOTS, _MOST_PILOTS_TIMES_LENGTH = 256, 2**18


@dataclass(frozen=True, kw_only=True)
class _Bounded:
    layout: str
    """`reference` or `optimised`."""
    snr_db: float
    bcrb: float
    """The mean over the block, with the pilots alone known."""
    ratio: float
    """To the reference layout's."""


@dataclass(frozen=True, kw_only=True)
class PilotRow(Simulated, _Bounded):
    """One layout at one SNR. The simulated receiver is MAP."""

    positions: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class PilotStudy:
    """What `study_pilots` returns.

    Attributes:
        rows: one for each `layout` and `snr_db`, with its `positions`, its mean `bcrb` in rad², the `ratio`
            of that to the reference's, and MAP's simulated `mse` and `ser`.
        pilot_mask: the optimised layout, of shape (K,), as `Link` takes it.
        bounds: the BCRB at each position in rad², of shape (rows, K).
    """

    rows: list[PilotRow]
    pilot_mask: np.ndarray
    bounds: np.ndarray


def _checked_budget(count: int, block_length: int) -> int:
    checked_count("the block length of a pilot study", block_length, 3, LONGEST_BLOCK)
    name = f"the number of pilots to place in {block_length} symbols"
    most = min(_MOST_PILOTS, _MOST_PILOTS_TIMES_LENGTH // block_length, block_length - 1)
    return checked_count(name, count, 2, most)


def evenly_spread(block_length: int, count: int) -> np.ndarray:
    """A mask of `count` pilots, from the first symbol to the last."""
    positions = np.linspace(0, block_length - 1, _checked_budget(count, block_length)).round()
    return np.isin(np.arange(block_length), positions)


def study_pilots(
    link: Link,
    snr_db: ArrayLike,
    *,
    blocks: int = 10_000,
    rounds: int = 3,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> PilotStudy:
    """Move the link's pilots to the positions of least mean BCRB, and compare the two layouts.

    Args:
        link: its layout sets the number of pilots, and is the reference.
        snr_db: one Es/N0 or several. One layout serves them all, with the least mean of `ratio`.
        blocks: simulated for each row; 0 gives the bounds alone.
        rounds: as in `receive`.
        seed: it chooses the simulated blocks.
        progress: is told of each stage as it begins.

    Returns:
        A `PilotStudy`.

    Raises:
        InputError: unless the link has 2 to 256 pilots, in up to 2,048 symbols.

    Example:
        >>> link = pnjax.Link(pnjax.Flicker(), "16qam", pnjax.uniform_pilots(41, 10))
        >>> print(pnjax.study_pilots(link, 30.0, blocks=0).rows[-1].ratio < 1)
        True
    """
    trial, tell = StudySimulation(link, snr_db, blocks, rounds, seed), progress or (lambda _: None)
    _checked_budget(link.num_pilots, link.block_length)
    true, noises = variogram(increment_acf(link.oscillator, link.block_length)), trial.noise_variances / 2
    reference = np.flatnonzero(link.pilot_mask)
    tell("placing the pilots")
    layouts = {"reference": reference, "optimised": best_positions(true, noises, reference)}

    rows, masks, bounds = [], {}, {}
    for name, positions in layouts.items():
        masks[name] = np.isin(np.arange(link.block_length), positions)
        bounds[name] = np.stack([pilot_bound(true, positions, noise) for noise in noises])
        if trial.blocks:
            tell(f"simulating the {name} layout")
        simulated = trial.simulate(replace(link, pilot_mask=masks[name]), MAP())
        means = bounds[name].mean(axis=1)
        ratios = means / bounds["reference"].mean(axis=1)
        row = partial(PilotRow, layout=name, positions=tuple(positions.tolist()))
        by_snr = zip(trial.snrs_db, means.tolist(), ratios.tolist(), simulated, strict=True)
        rows += [row(snr_db=snr, bcrb=mean, ratio=ratio, **own) for snr, mean, ratio, own in by_snr]
    return PilotStudy(rows, masks["optimised"], np.concatenate(list(bounds.values())))
