"""The paper's scenario, and how much of it a run simulates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from pnjax.estimators.contract import Estimator
from pnjax.estimators.dct import DCT
from pnjax.estimators.eks import EKS
from pnjax.estimators.map import MAP
from pnjax.estimators.pll import PLL
from pnjax.estimators.spa import SPA
from pnjax.model.constellations import qam
from pnjax.model.link import Link, uniform_pilots
from pnjax.model.oscillators import Flicker, Oscillator, Wiener

BLOCK_LENGTH, QAM_ORDER, ROUNDS = 101, 16, 3
FLICKER, WIENER = Flicker(variance=1e-3, cutoff=1e-6), Wiener(variance=1e-3)
ROUGH_FLICKER = Flicker(variance=1e-2, cutoff=1e-6)
SPACING_BY_DENSITY = {100: 1, 21: 5, 6: 20}
SER_DENSITIES = (6, 21)

# Methods are named as `--estimator` takes them.
OUR_MAP, PAPER_MAP = "map", "map:start=paper,solver=cholesky"
WHITE_EKS, EKS_1, EKS_5, EKS_6 = (f"eks:order={order}" for order in (0, 1, 5, 6))
DCT_FIT, LOOP, SUM_PRODUCT = "dct", "pll", "spa"
MSE_METHODS = (OUR_MAP, EKS_6, EKS_5, EKS_1, WHITE_EKS, DCT_FIT, LOOP)
SER_METHODS = (OUR_MAP, EKS_6, EKS_1, WHITE_EKS, DCT_FIT, LOOP, SUM_PRODUCT)
WIENER_METHODS = (OUR_MAP, SUM_PRODUCT)
# Tuning DCT for each block takes ten times as long as any other method, so it runs fewer blocks.
BLOCK_SHARES = {DCT_FIT: 0.25}


class Case(NamedTuple):
    """One operating point. `density` is the share of pilots in %; those from `length` on are ignored."""

    density: int
    snr_db: float
    oscillator: Oscillator = FLICKER
    length: int = BLOCK_LENGTH

    @property
    def link(self) -> Link:
        pilots = uniform_pilots(BLOCK_LENGTH, SPACING_BY_DENSITY[self.density])
        return Link(self.oscillator, qam(QAM_ORDER), pilots)


BY_POSITION = Case(21, 20)
QUOTED_ITERATIONS = {Case(6, 0): 4.3, Case(6, 30): 2.95}
NEWTON_BASES = [Case(21, snr_db) for snr_db in (0, 10, 20)]
NEWTON_VARIATIONS = {
    "21 symbols": [case._replace(length=21) for case in NEWTON_BASES],
    "ten times the variance": [case._replace(oscillator=ROUGH_FLICKER) for case in NEWTON_BASES],
    "6 % pilots": [case._replace(density=6) for case in NEWTON_BASES],
    "10 dB more": [case._replace(snr_db=case.snr_db + 10) for case in NEWTON_BASES],
}


def _estimators() -> dict[str, Estimator]:
    return {
        DCT_FIT: DCT(),
        OUR_MAP: MAP(),
        PAPER_MAP: MAP(start="paper", solver="cholesky"),
        SUM_PRODUCT: SPA(),
        EKS_6: EKS(order=6),
        EKS_5: EKS(order=5),
        EKS_1: EKS(order=1),
        WHITE_EKS: EKS(order=0),
        LOOP: PLL(),
    }


@dataclass(frozen=True, kw_only=True)
class Design:
    """An SER point runs `ser_blocks`, then goes on until `min_errors` or `most_ser_blocks`.

    The two iteration counts that the paper quotes get `mse_blocks`. Counts are rounded up to whole batches.
    """

    mse_snrs: tuple[float, ...]
    ser_snrs: tuple[float, ...]
    mse_blocks: int
    newton_blocks: int
    position_blocks: int
    ser_blocks: int
    most_ser_blocks: int
    min_errors: int
    batch_blocks: int = 256
    estimators: Mapping[str, Estimator] = field(default_factory=_estimators)

    @property
    def mse_cases(self) -> list[Case]:
        return [Case(density, snr_db) for density in SPACING_BY_DENSITY for snr_db in self.mse_snrs]

    @property
    def newton_cases(self) -> list[Case]:
        varied = chain(*NEWTON_VARIATIONS.values())
        return list(dict.fromkeys([*self.mse_cases, *QUOTED_ITERATIONS, *NEWTON_BASES, *varied]))

    @property
    def ser_cases(self) -> list[Case]:
        return [Case(density, snr_db) for density in SER_DENSITIES for snr_db in self.ser_snrs]

    @property
    def wiener_cases(self) -> list[Case]:
        return [Case(6, snr_db, WIENER) for snr_db in self.ser_snrs]


QUICK = Design(
    mse_snrs=tuple(range(0, 31, 5)),
    ser_snrs=tuple(range(10, 21, 2)),
    mse_blocks=2048,
    newton_blocks=512,
    position_blocks=24_576,
    ser_blocks=2048,
    most_ser_blocks=8192,
    min_errors=300,
)
FULL = Design(
    mse_snrs=tuple(range(0, 31, 2)),
    ser_snrs=tuple(range(10, 22)),
    mse_blocks=8192,
    newton_blocks=1024,
    position_blocks=131_072,
    ser_blocks=4096,
    most_ser_blocks=65_536,
    min_errors=1000,
)
