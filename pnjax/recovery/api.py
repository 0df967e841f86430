"""`recover`: from a recording to phase, symbols and LLRs."""

import os
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, NamedTuple

from jax.typing import ArrayLike
from jaxtyping import Float, Num

from pnjax.errors import InputError, note
from pnjax.model.constellations import AnyConstellation, as_constellation
from pnjax.model.oscillators import Oscillator, checked_oscillator, increment_acf
from pnjax.recovery.assembly import recover_symbols
from pnjax.recovery.front_end.api import to_symbols
from pnjax.recovery.front_end.result import Synchronised
from pnjax.recovery.recording import checked_recording, fitted_pilots
from pnjax.recovery.result import Recovery
from pnjax.recovery.source import SymbolSource, checked_source
from pnjax.recovery.spans import BLOCK_LENGTH, Report, Sliceable, rising

# The front end's share of the time, roughly.
FRONT_END_SHARE = 0.2
_WORKING_BYTES_PER_SYMBOL = 32


def _check_memory(length: int, constellation: AnyConstellation) -> None:
    needed = length * (_WORKING_BYTES_PER_SYMBOL + 4 * constellation.bits_per_symbol)
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"):
        raise InputError(
            f"the results for {length:,} symbols need {needed / 1e9:.0f} GB, more memory than this machine "
            "has; split the capture into parts"
        )


class SymbolSpaced(NamedTuple):
    """A recording behind its front end, if it needs one, and what is left for the later stages."""

    samples: Sliceable
    front_end: Synchronised | None
    raw: Sliceable
    centre: float | None
    progress: Report

    def recover(
        self, source: SymbolSource, pilots: Sliceable | None, oscillator: Oscillator | None, equalise: bool
    ) -> Recovery:
        if oscillator is not None:
            increment_acf(oscillator, BLOCK_LENGTH)
        if pilots is not None and self.front_end is not None:
            pilots = fitted_pilots(pilots, len(self.samples), len(self.raw))
        if hasattr(self.samples, "shape"):
            _check_memory(max(self.samples.shape, default=1), source.constellation)
        recording = checked_recording(self.samples, pilots).behind(self.front_end)
        recording = replace(recording, centre=float(self.centre or 0), may_equalise=equalise)
        self.progress(0.0)
        recovery = recover_symbols(recording, source, oscillator, rising(self.progress, 0, 0.99))
        self.progress(1.0)
        if not recovery.locked:
            note(f"not locked: {recovery.problem}", depth=2)
        elif (scale := max(recovery.bursts, key=len).pilot_scale) != 1:
            size = f"{scale:.3g} times the size given, beside data of unit mean energy"
            note(f"the pilots are taken at {size}", depth=2)
        return replace(recovery, front_end=self.front_end)


def symbol_spaced(
    samples: Sliceable, period: Any, rolloff: Any, centre: float | None, progress: Report | None
) -> SymbolSpaced:
    if not (isinstance(period, Real) and period == 1):
        early, late = rising(progress, 0, FRONT_END_SHARE), rising(progress, FRONT_END_SHARE, 1)
        timed = to_symbols(samples, period, rolloff=rolloff, centre=centre, progress=early)
        return SymbolSpaced(timed.samples, timed, samples, None, late)
    if rolloff is not None:
        raise InputError("a roll-off has no effect at one sample a symbol; give samples_per_symbol too")
    if centre is not None and not (isinstance(centre, Real) and abs(centre) <= 0.5):
        raise InputError(f"the centre must be from -0.5 to 0.5 cycles a sample, not {centre!r}")
    return SymbolSpaced(samples, None, samples, centre, rising(progress))


def recover(
    samples: Sliceable,
    modulation: AnyConstellation | str | Num[ArrayLike, " points"],
    *,
    pilots: Sliceable | None = None,
    oscillator: Oscillator | None = None,
    progress: Callable[[float], None] | None = None,
    shaping: Literal["none"] | float | Float[ArrayLike, " points"] | None = None,
    samples_per_symbol: float | Literal["auto"] = 1,
    rolloff: float | Literal["rect"] | None = None,
    centre: float | None = None,
    equalise: bool = True,
) -> Recovery:
    """Recover the symbols of a recording, finding its bursts, gain, frequency offset and noise level.

    Check `locked` on the result.

    Args:
        samples: I + jQ, of shape (samples,). A raw recording may also be real, on a carrier. A memory map,
            or the `samples` of `read_capture`, is read a part at a time.
        modulation: a name such as "16qam", a constellation, or its points in label order.
        pilots: an entry for each symbol, with the known ones in place and zero elsewhere.
        oscillator: the phase noise of both ends together. By default it is learned from the capture.
        progress: called now and then with the share of the work that is done.
        shaping: each point's probability, the entropy in bits of Maxwell-Boltzmann shaping, or "none". By
            default, Maxwell-Boltzmann shaping is learned if the capture shows it.
        samples_per_symbol: 1 for samples that are matched-filtered and timed already. For a raw recording, 2
            or more, whole or not, or "auto".
        rolloff: of a raw recording's root raised cosine, or "rect" for square pulses. By default it is found.
        centre: roughly where the carrier lies, in cycles a sample. It chooses among signals, or aliases.
        equalise: use a short linear equaliser where it helps. Without it, the SNR counts distortion as noise.

    Returns:
        A `Recovery`.

    Raises:
        InputError: for samples that are too few or not finite, pilots that do not fit, or a raw recording
            without a symbol clock.

    Warns:
        InputWarning: if it does not lock.

    Example:
        >>> link = pnjax.Link(pnjax.Wiener(1e-4), "16qam", pnjax.uniform_pilots(4000, 20))
        >>> sent = pnjax.transmit(jax.random.key(0), link, 18.0)
        >>> result = pnjax.recover(0.03 * sent.received[0], "16qam", pilots=sent.pilots[0])
        >>> print(result.locked, f"{result.gain:.3f}", f"{result.snr_db:.0f} dB")
        True 0.030 18 dB

    References:
        Viterbi and Viterbi (1983), for the frequency; Minka (2001), for the phase.
    """
    source = checked_source(as_constellation(modulation), shaping)
    oscillator = None if oscillator is None else checked_oscillator(oscillator)
    spaced = symbol_spaced(samples, samples_per_symbol, rolloff, centre, progress)
    return spaced.recover(source, pilots, oscillator, equalise)
