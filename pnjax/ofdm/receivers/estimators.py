"""The receivers of OFDM by name, and the correction that each stands for on a link."""

from typing import Any

from jax.typing import DTypeLike

from pnjax.errors import InputError
from pnjax.estimators import registry
from pnjax.estimators.contract import Estimator
from pnjax.estimators.map import MAP
from pnjax.estimators.references import Genie, Perfect
from pnjax.model.oscillators import CarrierOffset
from pnjax.numerics.checks import checked_count
from pnjax.numerics.preparation import prepared
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.receivers.baselines import CommonPhase, ICIFilter, LinearInterpolation
from pnjax.ofdm.receivers.detection import Correction, Uncorrected
from pnjax.ofdm.receivers.front_end import early_samples
from pnjax.ofdm.receivers.newton import SlotMAP
from pnjax.ofdm.receivers.offset import LEFT_OVER
from pnjax.ofdm.receivers.own import Own, SlotCorrection
from pnjax.ofdm.receivers.prior import SlotPrior
from pnjax.ofdm.receivers.spread import BySymbol
from pnjax.ofdm.transmitter.layout import Layout
from pnjax.ofdm.transmitter.waveform import OFDM
from pnjax.receiver.loop import check_estimator

_MOST_TAPS, _MOST_TAPS_TRIED = 63, 21


class CPE(Estimator[None]):
    """Each symbol's common phase, from its PT-RS. A symbol without any takes it from its neighbours."""


class Linear(Estimator[None]):
    """Straight lines between the PT-RS groups of DFT-s-OFDM."""


class DeICI(Estimator[None]):
    """A filter across the subcarriers of CP-OFDM. Without `taps`, each slot takes its best number."""

    taps: int | None = None

    def __post_init__(self) -> None:
        if self.taps is not None and checked_count("the taps of de-ici", self.taps, 1, _MOST_TAPS) % 2 == 0:
            raise InputError(f"de-ici has as many taps on either side, so an odd number, not {self.taps}")


def parse_estimator(spec: str, load: registry.Loader | None = None) -> Estimator:
    return registry.parse_estimator(spec, load, {"cpe": CPE, "de-ici": DeICI, "linear": Linear})


def check_on(waveform: OFDM, estimator: Estimator, *, is_simulated: bool = True) -> None:
    check_estimator(estimator, is_simulated=is_simulated)
    kind, pilots = type(estimator), len(waveform.ptrs_places) * bool(waveform.ptrs_symbols)
    if kind in (CPE, Perfect, Genie):
        return
    is_filter = isinstance(estimator, DeICI | SlotCorrection)
    if is_filter and waveform.dft_spread:
        raise InputError(
            f"{kind.__name__} is for CP-OFDM; on DFT-s-OFDM take linear, or an estimator such as ep"
        )
    if not waveform.dft_spread and not is_filter and estimator != MAP():
        raise InputError(
            f"{kind.__name__} is for DFT-s-OFDM; CP-OFDM takes cpe, de-ici, genie, perfect, "
            "map without options, or a SlotCorrection"
        )
    if kind in (DeICI, Linear) and pilots < (needed := getattr(estimator, "taps", None) or 1):
        raise InputError(f"{kind.__name__} needs {needed} or more PT-RS in a symbol, and there are {pilots}")
    if waveform.dft_spread and kind is not Linear and not waveform.has_ptrs_throughout:
        raise InputError(f"{kind.__name__} takes each symbol as a block, with PT-RS; take l=1, or linear")


def correction_for(
    estimator: Any, link: OFDMLink, layout: Layout, rounds: int, dtype: DTypeLike
) -> Correction:
    kind, waveform, oscillator = type(estimator), layout.waveform, link.both_oscillators
    if kind is Perfect:
        return Uncorrected()
    if kind is DeICI:
        tried = range(1, max(min(len(waveform.ptrs_places) // 2, _MOST_TAPS_TRIED), 1) + 1, 2)
        return ICIFilter(rounds, (estimator.taps,) if estimator.taps else tuple(tried))
    if kind in (CPE, Linear):
        return CommonPhase(rounds) if kind is CPE else LinearInterpolation(rounds, early_samples(link))
    if isinstance(estimator, SlotCorrection):
        return Own(rounds, estimator)
    if link.channel_estimate == "practical":
        oscillator += CarrierOffset(LEFT_OVER / waveform.fft)
    if waveform.dft_spread:
        return BySymbol.of(estimator, oscillator, layout, rounds, early_samples(link), dtype)
    return SlotMAP(prepared(SlotPrior.of, dtype, oscillator, waveform), rounds)
