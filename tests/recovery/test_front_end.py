import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from pnjax import InputError, InputWarning, to_symbols
from pnjax.recovery.partition import best_pieces
from tests.recovery.raw import random_recording, random_symbols, record

pytestmark = pytest.mark.filterwarnings("error")
MOST_LOSS_DB = 0.1
SYMBOLS = random_symbols("16qam", 6000)
PLAIN = record(SYMBOLS, 2.5, 0.25, 25, ppm=-1200, centre=0.05)
TIME = np.arange(len(PLAIN.samples))
NOISE = np.random.default_rng(1).standard_normal((30000, 2)) @ [1, 1j]
CLICKS = 300 * NOISE[::-1] * (np.random.default_rng(2).random(len(NOISE)) < 1e-3)


def slips(raw, found):
    """How often the count of symbols jumps while the transmitter is on."""
    positions = found.positions(np.arange(len(found.samples)))
    nearest, on = np.rint(np.interp(raw.instants, positions, np.arange(len(positions)))), raw.symbols != 0
    return np.sum((np.diff(nearest) != 1) & on[1:] & on[:-1])


def in_bursts(length, gap):
    return SYMBOLS * (np.arange(len(SYMBOLS)) % (length + gap) < length)


@pytest.mark.parametrize(
    ("modulation", "rate", "rolloff", "snr_db", "ppm", "centre", "real"),
    [
        ("qpsk", 2, 0.35, 10, 5000, 0.02, False),
        ("256qam", 2.37, 0.2, 35, -5000, -0.1, False),
        ("64qam", 2.2, 0.05, 25, 3000, 0.2, False),
        ("16qam", 2, 1.0, 20, -5000, 0.0, False),
        ("8psk", 3.1, 0.35, 15, 0, 0.47, False),
        ("bpsk", 5, 0.5, 0, 100, 0.25, True),
        ("qpsk", 12.3, "rect", 12, 1000, 0.1, False),
    ],
)
def test_auto_finds_the_signal_and_loses_little(modulation, rate, rolloff, snr_db, ppm, centre, real):
    raw = record(random_symbols(modulation, 6000), rate, rolloff, snr_db, ppm=ppm, centre=centre, real=real)
    found = to_symbols(raw.samples, "auto")
    assert raw.loss_db(found) < MOST_LOSS_DB and slips(raw, found) == 0
    assert found.samples_per_symbol == pytest.approx(rate / (1 + 1e-6 * ppm), rel=2e-5)
    assert found.rolloff == (rolloff if rolloff == "rect" else pytest.approx(rolloff, rel=0.2))
    assert abs(found.centre - centre) * rate < 0.02


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 40))]
)
def test_random_recordings_lose_little(seed):
    raw, settings = random_recording(1000 + seed, (-2, 40))
    found = to_symbols(raw.samples, settings["samples_per_symbol"], rolloff=settings["rolloff"])
    assert raw.loss_db(found) < MOST_LOSS_DB and slips(raw, found) == 0
    assert found.clock_ppm == pytest.approx(settings["ppm"], abs=25)


def test_the_report_and_the_instants():
    shares = []
    found = to_symbols(PLAIN.samples, 2.5, rolloff=0.25, centre=0.05, progress=shares.append)
    assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, 1)
    first = int(np.abs(found.positions(np.arange(20)) - PLAIN.instants[0]).argmin())
    assert np.abs(found.positions(first + np.arange(len(SYMBOLS))) - PLAIN.instants).max() < 0.02
    assert abs(found.positions(0)) <= 1.26 and len(TIME) - found.positions(len(found.samples) - 1) < 3.01
    # The filter passes the carrier at unit gain, with its phase counted from the first sample.
    ideal = PLAIN.ideal()
    assert np.vdot(ideal, PLAIN.aligned(found)) / np.vdot(ideal, ideal) == pytest.approx(1, abs=2e-3)
    summary = json.loads(json.dumps(found.summary(), allow_nan=False))
    assert summary["clock_ppm"] == pytest.approx(-1200, abs=3) and summary["dc_db"] is None
    rows = dict(found.describe(1e6))
    assert "(50,000.0 Hz)" in rows["Centre"] and "(399,5" in rows["Timing"] and "0.25" in rows["Pulse"]


def test_held_symbols_come_back_exactly():
    found = to_symbols(np.repeat(SYMBOLS[:2000], 4), "auto")
    assert (found.rolloff, found.samples_per_symbol, len(found.samples)) == ("rect", pytest.approx(4), 2000)
    assert np.sqrt(np.mean(np.abs(found.samples - SYMBOLS[:2000]) ** 2)) < 5e-3


@pytest.mark.parametrize(("length", "gap", "snr_db"), [(1500, 500, 5), (300, 100, 12), (1000, 20, 30)])
def test_each_burst_has_its_own_timing(length, gap, snr_db):
    delays = np.random.default_rng(0).uniform(0.2, 0.8, len(SYMBOLS))
    jumps = [(start + length + gap // 2, delays[start]) for start in range(0, len(SYMBOLS), length + gap)]
    raw = record(in_bursts(length, gap), 3.3, 0.35, snr_db, ppm=2000, jumps=jumps)
    found = to_symbols(raw.samples, "auto")
    assert raw.loss_db(found) < MOST_LOSS_DB and slips(raw, found) == 0


def test_bursts_of_unlike_clocks_and_levels():
    symbols = in_bursts(1200, 300) * 0.1 ** (np.arange(len(SYMBOLS)) // 1500 % 2)
    raw = record(symbols, 3.3, 0.35, 35, ppm=lambda share: 5000 * (-1) ** np.floor(4 * share + 0.1))
    found = to_symbols(raw.samples, 3.3)
    assert raw.loss_db(found) < MOST_LOSS_DB and slips(raw, found) == 0


def test_one_clock_keeps_its_count_across_a_gap():
    raw = record(in_bursts(2000, 2000), 2.5, 0.35, 15, ppm=-4000)
    found = to_symbols(raw.samples, 2.5)
    assert slips(raw._replace(symbols=SYMBOLS), found) == 0
    assert found.summary()["timed_share"] == pytest.approx(2 / 3, abs=0.03)


def test_a_wandering_clock_is_followed():
    raw = record(SYMBOLS, 2.5, 0.35, 15, ppm=lambda share: 1000 * np.sin(3 * share))
    found = to_symbols(raw.samples, 2.5)
    assert raw.loss_db(found) < MOST_LOSS_DB and slips(raw, found) == 0


def test_a_long_recording_is_read_in_parts_and_joined_without_seams():
    class Counted:
        shape, dtype, longest = (800_000,), np.dtype(complex), 0

        def __len__(self):
            return self.shape[0]

        def __getitem__(self, index):
            positions = np.arange(*index.indices(len(self)))
            self.longest = max(self.longest, len(positions))
            return symbols[positions // 8] * np.exp(0.01j * positions)

    symbols, samples = random_symbols("qpsk", 100_000), Counted()
    found = to_symbols(samples, 8, rolloff="rect", centre=0.01 / (2 * np.pi))
    assert samples.longest <= 2**18 and np.abs(found.samples - symbols)[1:-1].max() < 0.02


def test_a_decaying_offset_far_above_the_signal_is_removed():
    offset = 16 * np.exp(1j - TIME / 20000)
    found, without = to_symbols(PLAIN.samples + offset, "auto"), to_symbols(PLAIN.samples, "auto")
    assert found.dc_db == pytest.approx(24.1, abs=0.3) and without.dc_db is None
    # A fit of four terms takes 4/6000 of the signal with it, on average.
    assert 10 ** (-PLAIN.snr_db(PLAIN.aligned(found)) / 10) < 10**-2.5 + 12 / len(SYMBOLS)


def test_runs_of_zeros_stay_zero():
    found = to_symbols(np.where((TIME >= 5000) & (TIME < 7000), 0, PLAIN.samples + 0.5), 2.5)
    positions = found.positions(np.arange(len(found.samples)))
    assert not found.samples[(positions > 5010) & (positions < 6990)].any()
    assert found.samples[(positions < 5000) | (positions > 7000)].all()


@pytest.mark.parametrize("scale", [1e-25, 1e16])
def test_the_scale_does_not_matter(scale):
    assert PLAIN.loss_db(to_symbols(scale * PLAIN.samples, 2.5)) < MOST_LOSS_DB


def test_a_strong_tone_is_not_taken_for_the_signal():
    assert PLAIN.loss_db(to_symbols(PLAIN.samples + 10 * np.exp(-2.2j * TIME), "auto")) < MOST_LOSS_DB


def test_clicks_do_not_slip_the_clock():
    found = to_symbols(PLAIN.samples + 0.1 * CLICKS[: len(TIME)], "auto")
    assert slips(PLAIN, found) == 0 and found.samples_per_symbol == pytest.approx(2.503, abs=1e-4)


def test_the_centre_picks_the_weaker_of_two_signals():
    weak, strong = (record(SYMBOLS[::-k][:3000], 8, 0.2, 20, centre=0.1 * k) for k in (-1, 1))
    both = weak.samples + 2 * strong.samples
    assert to_symbols(both, "auto").centre == pytest.approx(0.1, abs=2e-3)
    assert weak._replace(samples=both).loss_db(to_symbols(both, 8, centre=-0.1)) < MOST_LOSS_DB


def test_a_short_repeating_pattern_has_the_right_pulse():
    raw = record(np.resize(random_symbols("qpsk", 127), 4000), 4, 0.35, 30, centre=0.03)
    found = to_symbols(raw.samples, "auto")
    assert found.rolloff == pytest.approx(0.35, abs=0.05) and slips(raw, found) == 0


def ofdm():
    blocks = np.fft.ifft(SYMBOLS[: 93 * 64].reshape(-1, 64), 256)
    return np.hstack([blocks[:, -32:], blocks]).ravel()


@pytest.mark.parametrize(
    "samples",
    [
        NOISE,
        NOISE.real,
        signal.lfilter(signal.firwin(101, 0.2), 1, NOISE) * (np.arange(len(NOISE)) % 5000 < 1000)
        + 0.01 * NOISE,
        np.exp(0.3j * np.arange(len(NOISE))) + 1e-3 * NOISE,
        np.exp(0.3j * np.arange(len(NOISE))) * (np.arange(len(NOISE)) // 7000 % 2) + 1e-3 * NOISE,
        SYMBOLS + 0.05 * NOISE[: len(SYMBOLS)],
        ofdm(),
        1.0 * (np.arange(5000) == 500),
        NOISE + CLICKS,
    ],
    ids=[
        "noise",
        "audio noise",
        "noise bursts",
        "tone",
        "keyed tone",
        "symbol-spaced",
        "ofdm",
        "click",
        "clicks",
    ],
)
def test_auto_refuses_what_is_no_such_signal(samples):
    with pytest.raises(InputError, match=r"found no symbol clock: .* leave out --samples-per-symbol"):
        to_symbols(samples, "auto")


@pytest.mark.parametrize("told", [{"samples_per_symbol": 4}, {"samples_per_symbol": 2.5, "centre": -0.35}])
def test_wrong_flags_get_the_right_values(told):
    with pytest.raises(InputError, match=r"there is one of 2\.503 samples a symbol, with roll-off 0\.2"):
        to_symbols(PLAIN.samples, **told)


def test_a_centre_that_is_somewhat_off_is_used_with_a_warning():
    with pytest.warns(InputWarning, match=r"centred 0\.10 symbol rates from the centre given"):
        assert to_symbols(PLAIN.samples, 2.5, centre=0.09).centre == 0.09


@pytest.mark.parametrize(
    ("samples", "rate", "more", "message"),
    [
        (PLAIN.samples, 1.5, {}, "from 2 to 1024"),
        (PLAIN.samples, float("nan"), {}, "from 2 to 1024"),
        (PLAIN.samples, "fast", {}, "or 'auto'"),
        (PLAIN.samples, 2.5, {"rolloff": 35}, "from 0.02 to 1, or 'rect'"),
        (PLAIN.samples, 2.5, {"centre": 12000}, "times the sample rate"),
        (PLAIN.samples.real, 5, {"centre": -0.2}, "between 0 and half"),
        (PLAIN.samples[:100], 2.5, {}, "at least 160"),
        (np.append(PLAIN.samples, np.nan), 2.5, {}, "NaN"),
        (np.full(1000, 1 + 1j), "auto", {}, "one value"),
    ],
)
def test_bad_input_is_named(samples, rate, more, message):
    with pytest.raises(InputError, match=message):
        to_symbols(samples, rate, **more)


@given(st.lists(st.integers(0, 9), min_size=15, max_size=15))
def test_the_pieces_tile_the_series_and_no_tiling_scores_more(values):
    scores = np.split(np.array(values), [8, 12, 14])

    def totals(level, index):
        yield scores[level][index]
        if level:
            yield from (a + b for a in totals(level - 1, 2 * index) for b in totals(level - 1, 2 * index + 1))

    chosen = best_pieces(scores)
    assert (sum(np.repeat(marks, 2**level) for level, marks in enumerate(chosen)) == 1).all()
    assert sum(own[marks].sum() for own, marks in zip(scores, chosen, strict=True)) == max(totals(3, 0))
