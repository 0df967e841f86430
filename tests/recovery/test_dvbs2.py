import contextlib
import json

import numpy as np
import pytest

from pnjax import InputError, InputWarning, read_capture, recover_dvbs2, to_symbols
from pnjax.codes.dvbs2_frames import Mode, scrambling
from pnjax.recovery.dvbs2.framing import find_frames
from pnjax.recovery.dvbs2.headers import read_header, signallings
from tests.recovery.dvbs2_streams import stream, through_channel
from tests.recovery.raw import random_symbols, record

LOWEST = Mode("qpsk-1/4", "short", pilots=True)
MIDDLE = Mode("8psk-3/5", "short", pilots=False)
DENSE = Mode("32apsk-3/4", "short", pilots=False)
CHANGING = [LOWEST, MIDDLE, None, DENSE, MIDDLE, LOWEST, DENSE, DENSE, None, None, MIDDLE, LOWEST, DENSE]


def data_frames(framed):
    return [(header.start, header.says.mode) for header in framed.whole if header.says.mode is not None]


def right_rows(frames, sent):
    return [
        row[: len(bits)].tolist() == bits.tolist() and not row[len(bits) :].any()
        for row, bits in zip(frames.bits, sent.bits, strict=True)
    ]


def test_every_header_is_read_at_any_offset():
    assert len(signallings()) == 4 * 29 - 4 * 2
    for number, each in enumerate(signallings()):
        offset = (number % 9 - 4) / 20
        header = read_header(through_channel(each.symbols, 5, offset=offset, seed=number), 0)
        assert header.number == number and header.frequency == pytest.approx(offset, abs=2e-3)


@pytest.mark.parametrize(
    ("snr_db", "offset", "inverted"), [(20, 0.2, False), (-2.35, -0.13, True), (0, 0, True)]
)
def test_frames_of_any_modes_are_found(snr_db, offset, inverted):
    rng = np.random.default_rng(abs(int(snr_db)))
    sent = stream([signallings()[number].mode for number in rng.integers(108, size=12)] + [None], coded=False)
    framed = find_frames(through_channel(sent.symbols, snr_db, offset=offset, inverted=inverted))
    assert data_frames(framed) == list(zip(sent.starts, sent.modes, strict=True))
    assert framed.inverted == inverted and framed.frequency == pytest.approx(offset, abs=1e-3)


def test_a_lost_header_and_lost_samples_lose_no_other_frame():
    sent = stream([DENSE] * 7, coded=False)
    symbols, starts = sent.symbols.copy(), np.array(sent.starts)
    symbols[starts[2] : starts[2] + 90] = 0
    framed = find_frames(through_channel(np.delete(symbols, starts[4] + np.arange(1000, 1777)), 15))
    assert [start for start, _ in data_frames(framed)] == [*starts[:5], *(starts[5:] - 777)]


@pytest.mark.parametrize(
    ("symbols", "message"),
    [
        (np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=60000)), "no DVB-S2 header"),
        (np.repeat(stream([DENSE] * 2, coded=False).symbols, 2), "give --samples-per-symbol"),
        (stream([None] * 3).symbols, "only of dummy frames"),
        (stream([LOWEST], coded=False).symbols[:8000], "cut short"),
        (np.ones(3000), "3,330 or more"),
    ],
)
def test_a_capture_without_frames_is_refused(symbols, message):
    with pytest.raises(InputError, match=message):
        recover_dvbs2(through_channel(symbols, 20))


@pytest.mark.slow
def test_from_raw_samples_to_bits_with_a_verdict_for_each_frame():
    sent = stream([DENSE, None, DENSE, DENSE, DENSE], outer_pilots=True)
    # Another frame's data, in the third's place, have the right points and no codeword.
    symbols, ruined = sent.symbols.copy(), slice(sent.starts[2] + 900, sent.starts[2] + 2900)
    symbols[ruined] = symbols[sent.starts[0] + 100 :][:2000]
    raw, shares = record(symbols, 2.1, 0.25, 17, ppm=2500, centre=0.06), []
    timed = to_symbols(0.03 * raw.samples.conj(), "auto")
    with pytest.warns(InputWarning, match="1 of 4 frames fail their checks"):
        frames = recover_dvbs2(timed.samples, progress=shares.append)
    assert frames.frame_ok.tolist() == right_rows(frames, sent) == [True, True, False, True]
    assert timed.positions(frames.frame_start) == pytest.approx(raw.instants[sent.starts], abs=0.1)
    assert shares == sorted(shares) and shares[-1] == 1
    assert (frames.modes, frames.num_dummies, frames.frame_bits.tolist()) == ((DENSE,) * 4, 1, [11880] * 4)
    assert frames.frame_snr_db == pytest.approx(17, abs=0.3) and frames.pilot_size == pytest.approx(
        1.277, 1e-3
    )
    assert json.loads(json.dumps(frames.summary()))["frames_ok"] == 3
    assert ("Failed", f"those from symbols {frames.frame_start[2]}") in frames.describe()

    found, last = frames.recovery, slice(frames.frame_start[3], frames.frame_start[3] + 3330)
    assert (found.locked, found.inverted, found.locked_share) == (False, True, 0.75)
    assert found.gain == pytest.approx(0.03, rel=0.02)
    assert np.abs(found.symbols[last] - sent.symbols[sent.starts[3] :][:3330]).max() < 1e-5
    errors = (found.corrected * np.exp(-1j * found.phase) / found.gain - found.symbols)[last]
    assert -10 * np.log10(np.mean(np.abs(errors) ** 2)) == pytest.approx(17, abs=0.3)
    labels = (found.llrs[last][90:] < 0) @ 2 ** np.arange(5)[::-1]
    points = np.asarray(DENSE.constellation.points)[labels] * scrambling(3330)[90:]
    assert np.abs(points - found.symbols[last][90:]).max() < 1e-5
    assert not found.symbols[frames.frame_start[0] + 3330 : frames.frame_start[1]].any()
    assert np.abs(np.diff(found.phase)).max() < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modes", "snr_db", "channel"),
    [
        ([LOWEST] * 4, -2.3, {"offset": 0.07, "inverted": True}),
        ([MIDDLE] * 4, 6.8, {"offset": 0.2, "wiener": 5e-5}),
        ([DENSE] * 4, 13.5, {"offset": -0.1}),
        (CHANGING, 15, {"offset": 0.03, "wiener": 1e-5, "drift": 1e-8, "inverted": True}),
        ([Mode("16apsk-2/3", "normal", pilots=True)] * 2, 9.6, {"offset": -0.01, "wiener": 2e-5}),
    ],
)
def test_every_frame_decodes_near_its_threshold_or_among_others(modes, snr_db, channel):
    sent = stream(modes)
    frames = recover_dvbs2(through_channel(sent.symbols, snr_db, **channel))
    assert frames.frame_ok.all() and all(right_rows(frames, sent)) and frames.recovery.locked
    assert (frames.frame_start.tolist(), list(frames.modes)) == (sent.starts, sent.modes)
    assert frames.recovery.snr_db == pytest.approx(snr_db, abs=0.25)
    middle = channel["offset"] + channel.get("drift", 0) * len(sent.symbols) / 2
    assert frames.recovery.frequency_offset == pytest.approx(middle, abs=5e-5)


def crc8(bits):
    register = 0
    for bit in bits.tolist():
        register = (register << 1 & 0xFF) ^ (0xD5 if register >> 7 ^ bit else 0)
    return register


@pytest.mark.slow
def test_a_real_transmitters_bits_pass_a_check_that_the_receiver_knows_nothing_of(real_files):
    frames = recover_dvbs2(to_symbols(read_capture(real_files / "dvbs2_32apsk.mat").samples, "auto").samples)
    truth = np.load(real_files / "derived" / "dvbs2_truth.npy")
    assert np.abs(frames.recovery.symbols[frames.frame_start[0] :][: len(truth)] - truth).max() < 1e-5
    # Each message opens with a baseband header, scrambled, which ends in its CRC.
    scrambler = [0, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 1, 0, 0, 1]
    for _ in range(80):
        scrambler.append(scrambler[-14] ^ scrambler[-15])
    headers = frames.bits[:, :80] ^ np.array(scrambler[15:], np.uint8)
    assert headers.any(axis=1).all() and [crc8(header) for header in headers] == [0] * 19


@pytest.mark.slow
@pytest.mark.parametrize(("level", "share"), [(0, 1), (1, 9990 / 14_990)])
def test_the_report_holds_the_dc_offset_and_any_signal_between_frames(level, share):
    sent = stream([DENSE] * 3)
    between = level * random_symbols("8psk", 5000)
    symbols = np.insert(sent.symbols, sent.starts[2], between)
    with pytest.warns(InputWarning, match="5,000 symbols between") if level else contextlib.nullcontext():
        found = recover_dvbs2(through_channel(symbols, 18, inverted=bool(level)) + 0.3 + 0.2j).recovery
    assert found.dc_offset == pytest.approx(0.3 + 0.2j, abs=0.02) and found.frequency_range == 0.25
    assert found.locked_share == pytest.approx(share)
