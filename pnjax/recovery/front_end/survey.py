"""Finds the signal in the strongest parts of a recording.

The spectrum proposes waveforms, and one is believed only if its band edges show a symbol clock. So noise,
tones, OFDM and a receiver's own passband are all passed over.
"""

import warnings
from typing import NamedTuple

import numpy as np

from pnjax.errors import InputError, InputWarning
from pnjax.recovery.front_end.clock_line import clock_line
from pnjax.recovery.front_end.dc_offset import without_dc
from pnjax.recovery.front_end.spectrum import Spectrum, best_hump, fit_waveform
from pnjax.recovery.front_end.stretches import Search, rough_stretches
from pnjax.recovery.front_end.timing import symbol_rate
from pnjax.recovery.front_end.waveform import (
    FEWEST_SAMPLES_PER_SYMBOL,
    MOST_SAMPLES_PER_SYMBOL,
    Rolloff,
    Waveform,
)
from pnjax.recovery.spans import Sliceable

FEWEST_SYMBOLS = 64
_PROBE_LENGTH, _PROBES = 2**18, 8
_RATES_IN_AN_OCTAVE = 4
_MOST_HUMPS = 5
_SURE_NATS, _AMPLE_NATS = 8.0, 300.0
_CELLS_IN_A_SPAN = 4
# The edges' coherence should be about snr / (snr + 2.7). OFDM's sidelobes reach a tenth of that.
_NOISE_AT_THE_EDGES, _LEAST_COHERENCE = 2.7, 0.3
_LEAST_SNR = 0.02
# The spectrum gives the rate to about 1 %, and narrower edges than these would then miss each other.
_NARROWEST_GUESS = 0.06
# A rate further than this from the one given is another signal's, or the number is wrong.
_WIDEST_RATE_ERROR = 0.02
# In symbol rates. The first is within what blind 8-PSK can tell from its aliases.
_NOTABLE_CENTRE_ERROR, _WIDEST_CENTRE_ERROR = 0.05, 0.25
# A tone's skirts, which are coherent where it starts and stops, are a hump with more ripple than this.
_MOST_RIPPLE = 0.8


class Told(NamedTuple):
    """What the user gave. None is to be found."""

    rate: float | None
    rolloff: Rolloff | None
    centre: float | None


class _Probes(NamedTuple):
    rows: list[np.ndarray]
    """The strongest first."""
    spectrum: Spectrum


def _probes(samples: Sliceable) -> _Probes:
    length = min(len(samples), _PROBE_LENGTH)
    starts = np.linspace(0, len(samples) - length, -(-len(samples) // length)).astype(int)
    powers, is_real = [], True
    for start in starts:
        row = np.asarray(samples[start : start + length], complex)
        powers.append(row.var())
        is_real = is_real and not row.imag.any()
    strongest = [starts[row] for row in np.argsort(powers)[::-1][:_PROBES] if powers[row] > 0]
    if not strongest:
        raise InputError("the recording holds one value from end to end; record it again")
    rows = [np.asarray(samples[start : start + length], np.complex64) for start in strongest]
    return _Probes(rows, Spectrum.of(rows, is_real))


def _clock(probes: _Probes, waveform: Waveform) -> tuple[float, float] | None:
    """A typical stretch's rate, and the share of the edges' power that is coherent. None without a clock."""
    rates, nats, coherent, total = [], [], 0.0, 0.0
    for row in probes.rows:
        line = clock_line(without_dc(row, waveform.rate), waveform, _CELLS_IN_A_SPAN)
        total += line.power.sum()
        for stretch in rough_stretches(Search(line)):
            rates.append(symbol_rate(line, stretch))
            nats.append(stretch.nats)
            powers = line.power[stretch.first : stretch.stop]
            coherent += abs(stretch.mean) * np.median(powers) * len(powers)
        if sum(nats) > _AMPLE_NATS:
            break
    if sum(nats) < _SURE_NATS:
        return None
    return float(np.quantile(rates, 0.5, weights=nats, method="inverted_cdf")), coherent / total


def _humps(probes: _Probes, told: Told) -> list[tuple[float, float]]:
    """The centres and widths that stand out more than the next width up or down, the best first."""
    rates = np.array([told.rate])
    if told.rate is None:
        longest = min(MOST_SAMPLES_PER_SYMBOL, len(probes.rows[0]) / FEWEST_SYMBOLS)
        octaves = np.arange(
            np.log2(FEWEST_SAMPLES_PER_SYMBOL), np.log2(longest) + 0.01, 1 / _RATES_IN_AN_OCTAVE
        )
        rates = 2**-octaves
    scores, centres = np.array([best_hump(probes.spectrum, rate, told.centre) for rate in rates]).T
    beside = np.pad(scores, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((scores >= beside[2:]) & (scores >= beside[:-2]))
    return [(centres[peak], rates[peak]) for peak in peaks[np.argsort(-scores[peaks])][:_MOST_HUMPS]]


def _centre_error(waveform: Waveform, told: Told) -> float:
    return (
        0.0 if told.centre is None else abs((waveform.centre - told.centre + 0.5) % 1 - 0.5) / waveform.rate
    )


def _confirmed(probes: _Probes, told: Told, start: Waveform, free: set[str]) -> Waveform | None:
    guess = fit_waveform(probes.spectrum, start, free).waveform
    clock = _clock(
        probes, guess._replace(rolloff=_NARROWEST_GUESS) if guess.edge_width < _NARROWEST_GUESS else guess
    )
    if clock is None or abs(clock[0] / (told.rate or clock[0]) - 1) > _WIDEST_RATE_ERROR:
        return None
    waveform, snr, ripple, _ = fit_waveform(probes.spectrum, guess._replace(rate=clock[0]), free - {"rate"})
    # A line that was only an alias of the true one is gone when the filters are centred on it.
    if (clock := _clock(probes, waveform)) is None:
        return None
    rate, coherence = clock
    is_hump = snr > _LEAST_SNR and ripple < _MOST_RIPPLE
    is_plausible = is_hump and coherence > _LEAST_COHERENCE * snr / (snr + _NOISE_AT_THE_EDGES)
    if not (told.rate or is_plausible) or _centre_error(waveform, told) > _WIDEST_CENTRE_ERROR:
        return None
    return waveform._replace(rate=rate, centre=(waveform.centre + 0.5) % 1 - 0.5)


def _search(probes: _Probes, told: Told) -> Waveform | None:
    """A centre that was given is a hint first, to see whether the signal is really there."""
    unknown = {name for name, value in told._asdict().items() if value is None}
    for centre, width in _humps(probes, told):
        start = Waveform(centre, width, told.rolloff or 0.5, probes.spectrum.is_real)
        found = _confirmed(probes, told, start, unknown | {"centre"})
        if found is None and told.centre is not None:
            found = _confirmed(probes, told, start._replace(centre=told.centre), unknown)
        if found is not None:
            return found
    return None


def no_signal(told: Told) -> InputError:
    where = "" if told.centre is None else " at that centre"
    rate = "" if told.rate is None else f" of {1 / told.rate:.6g} samples a symbol"
    return InputError(
        f"found no symbol clock{rate}{where}: the recording may be noise, too weak or too short, or not "
        "single-carrier PSK, QAM or APSK. If it has one sample a symbol, leave out --samples-per-symbol"
    )


def survey(samples: Sliceable, told: Told) -> Waveform:
    probes = _probes(samples)
    if probes.spectrum.is_real and told.centre is not None and not 0 < told.centre < 0.5:
        raise InputError("a real recording's carrier is between 0 and half its sample rate; check --centre")
    waveform = _search(probes, told)
    if waveform is None:
        other = _search(probes, Told(None, None, None)) if told != (None, None, None) else None
        if other is None:
            raise no_signal(told)
        raise InputError(
            f"found no symbol clock as told, but there is one of {1 / other.rate:.5g} samples a symbol, with "
            f"roll-off {other.rolloff:.4} at {other.centre:.4g} of the sample rate; give "
            "--samples-per-symbol auto, with no --centre or --rolloff"
        )
    if told.centre is None:
        return waveform
    if (error := _centre_error(waveform, told)) > _NOTABLE_CENTRE_ERROR:
        message = (
            f"the signal's spectrum is centred {error:.2f} symbol rates from the centre given, at "
            f"{waveform.centre:.4g} of the sample rate; leave out --centre to use that"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    return waveform._replace(centre=told.centre)
