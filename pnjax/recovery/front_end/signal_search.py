"""Finds the signal in the strongest parts of a recording.

The spectrum proposes waveforms, and one is believed only if its band edges show a symbol clock. So noise,
tones, OFDM and a receiver's own passband are all passed over.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from pnjax.errors import InputError, note
from pnjax.recovery.conditioning.offset import without_offset
from pnjax.recovery.front_end.segments import SegmentSearch, rough_segments
from pnjax.recovery.front_end.spectrum import PowerSpectrum, best_lobe, fit_waveform
from pnjax.recovery.front_end.timing import symbol_rate
from pnjax.recovery.front_end.timing_tone import timing_tone
from pnjax.recovery.front_end.waveform import LONGEST_PERIOD, SHORTEST_PERIOD, Rolloff, Waveform
from pnjax.recovery.spans import Sliceable

FEWEST_SYMBOLS = 64
_PROBE_LENGTH, _PROBES = 2**18, 8
_RATES_IN_AN_OCTAVE = 4
_MOST_TRIED = 5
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
# A pulse fills from one to two symbol rates, and an echo can halve what shows of that.
_WIDTH_RATIO = 2.5


class Hints(NamedTuple):
    """What the user gave. None is to be found."""

    rate: float | None
    rolloff: Rolloff | None
    centre: float | None


class _Probes(NamedTuple):
    rows: list[np.ndarray]
    """The strongest first."""
    spectrum: PowerSpectrum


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
    return _Probes(rows, PowerSpectrum.of(rows, is_real))


def _clock(probes: _Probes, waveform: Waveform) -> tuple[float, float, float] | None:
    """A typical segment's rate, the coherent share of the edges' power, and the symbols that hold it."""
    rates, nats, powers, coherent, total = [], [], [], 0.0, 0.0
    for row in probes.rows:
        tone = timing_tone(without_offset(row, waveform.rate), waveform, _CELLS_IN_A_SPAN)
        total += tone.power.sum()
        for segment in rough_segments(SegmentSearch(tone)):
            rates.append(symbol_rate(tone, segment))
            nats.append(segment.nats)
            powers.append(own := tone.power[segment.first : segment.stop])
            coherent += abs(segment.mean) * np.median(own) * len(own)
        if sum(nats) > _AMPLE_NATS:
            break
    if sum(nats) < _SURE_NATS:
        return None
    shares = np.concatenate(powers) / sum(map(np.sum, powers))
    rate = float(np.quantile(rates, 0.5, weights=nats, method="inverted_cdf"))
    return rate, coherent / total, tone.cell_length * rate / (shares @ shares)


def _lobes(probes: _Probes, hints: Hints) -> list[tuple[float, float]]:
    """The centres and widths that stand out more than the next width up or down, the best first."""
    rates = np.array([hints.rate])
    if hints.rate is None:
        longest = min(LONGEST_PERIOD, len(probes.rows[0]) / FEWEST_SYMBOLS)
        octaves = np.arange(np.log2(SHORTEST_PERIOD), np.log2(longest) + 0.01, 1 / _RATES_IN_AN_OCTAVE)
        rates = 2**-octaves
    scores, centres = np.array([best_lobe(probes.spectrum, rate, hints.centre) for rate in rates]).T
    beside = np.pad(scores, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((scores >= beside[2:]) & (scores >= beside[:-2]))
    return [(centres[peak], rates[peak]) for peak in peaks[np.argsort(-scores[peaks])][:_MOST_TRIED]]


def _centre_error(waveform: Waveform, hints: Hints) -> float:
    offset = 0.0 if hints.centre is None else waveform.centre - hints.centre
    return abs((offset + 0.5) % 1 - 0.5) / waveform.rate


def _confirmed(
    probes: _Probes, hints: Hints, start: Waveform, free: set[str]
) -> tuple[float, Waveform] | None:
    """With the clock's coherence. A rate that the user did not give must have a single carrier's."""
    guess = fit_waveform(probes.spectrum, start, free).waveform
    widened = guess._replace(rolloff=_NARROWEST_GUESS) if guess.edge_width < _NARROWEST_GUESS else guess
    clock = _clock(probes, widened)
    if clock is None or abs(clock[0] / (hints.rate or clock[0]) - 1) > _WIDEST_RATE_ERROR:
        return None
    waveform, snr, _ = fit_waveform(probes.spectrum, guess._replace(rate=clock[0]), free - {"rate"})
    # A line that was only an alias of the true one is gone when the filters are centred on it.
    if (clock := _clock(probes, waveform)) is None or _centre_error(waveform, hints) > _WIDEST_CENTRE_ERROR:
        return None
    rate, coherence, symbols = clock
    is_coherent = snr > _LEAST_SNR and coherence > _LEAST_COHERENCE * snr / (snr + _NOISE_AT_THE_EDGES)
    if not (hints.rate or (is_coherent and symbols > FEWEST_SYMBOLS / 2)):
        return None
    return coherence, waveform._replace(rate=rate, centre=(waveform.centre + 0.5) % 1 - 0.5)


def _envelope_lines(probes: _Probes, width: float) -> np.ndarray:
    """The rates, near a lobe's width, of the clearest lines in the power, after Oerder and Meyr (1988)."""
    row = probes.rows[0] - probes.rows[0].mean()
    power = np.abs(signal.hilbert(row.real) if probes.spectrum.is_real else row).astype(float) ** 2
    rates, lines = fft.rfftfreq(len(row)), np.abs(fft.rfft(power - power.mean()))
    is_peak = lines == ndimage.maximum_filter1d(lines, int(_WIDEST_RATE_ERROR * width * len(row)) + 3)
    peaks = np.flatnonzero(is_peak & (rates > width / _WIDTH_RATIO) & (rates < width * _WIDTH_RATIO))
    # The data's own noise falls with the frequency.
    return rates[peaks[np.argsort(-(lines * rates)[peaks])][:_MOST_TRIED]]


def _search(probes: _Probes, hints: Hints) -> Waveform | None:
    """A lobe's width gives the rate, or else a line does, where echoes, a pattern or a passband shape it."""
    unknown = {name for name, value in hints._asdict().items() if value is None}

    def tried(centre: float, rate: float, free: set[str]) -> tuple[float, Waveform] | None:
        """A centre that was given is a hint first, to see whether the signal is really there."""
        start = Waveform(centre, rate, hints.rolloff or 0.5, probes.spectrum.is_real)
        if (found := _confirmed(probes, hints, start, free | {"centre"})) or hints.centre is None:
            return found
        return _confirmed(probes, hints, start._replace(centre=hints.centre), free)

    for number, (centre, width) in enumerate(_lobes(probes, hints)):
        found = tried(centre, width, unknown)
        if found is None and hints.rate is None and number == 0:
            lines = (_lobes(probes, hints._replace(rate=rate))[0] for rate in _envelope_lines(probes, width))
            found = max(filter(None, (tried(*line, unknown - {"rate"}) for line in lines)), default=None)
        if found is not None:
            return found[1]
    return None


def no_signal(hints: Hints) -> InputError:
    where = "" if hints.centre is None else " at that centre"
    rate = "" if hints.rate is None else f" of {1 / hints.rate:.6g} samples a symbol"
    advice = "If you know the samples a symbol, give the number, which finds clocks that auto misses. "
    return InputError(
        f"found no symbol clock{rate}{where}: the recording may be noise, too weak or too short, or not "
        f"single-carrier PSK, QAM or APSK. {advice * (hints.rate is None)}If it has one sample a symbol, "
        "leave out --samples-per-symbol"
    )


def find_waveform(samples: Sliceable, hints: Hints) -> Waveform:
    probes = _probes(samples)
    if probes.spectrum.is_real and hints.centre is not None and not 0 < hints.centre < 0.5:
        raise InputError("a real recording's carrier is between 0 and half its sample rate; check --centre")
    if (waveform := _search(probes, hints)) is None:
        if hints == (None, None, None) or (other := _search(probes, Hints(None, None, None))) is None:
            raise no_signal(hints)
        raise InputError(
            f"found no symbol clock as told, but there is one of {1 / other.rate:.5g} samples a symbol, with "
            f"roll-off {other.rolloff:.4} at {other.centre:.4g} of the sample rate; give "
            "--samples-per-symbol auto, with no --centre or --rolloff"
        )
    if hints.centre is None:
        return waveform
    if (error := _centre_error(waveform, hints)) > _NOTABLE_CENTRE_ERROR:
        where = f"{error:.2f} symbol rates from the centre given, at {waveform.centre:.4g} of the sample rate"
        message = f"the signal's spectrum is centred {where}; leave out --centre to use that"
        note(message, depth=2)
    return waveform._replace(centre=hints.centre)
