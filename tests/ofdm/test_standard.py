"""The standard's known answers, from MathWorks' examples, Sionna and py3gpp."""

import csv
import hashlib
import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnjax
from pnjax import OFDM, InputError
from pnjax.codes.crc import CRC16, CRC24A, CRC24B, crc_holds, with_crc
from pnjax.codes.gold import gold_sequence
from pnjax.codes.mcs import scheme, transport_block_size
from pnjax.codes.transport import TransportBlock
from pnjax.ofdm.transmitter.low_papr import low_papr_sequences
from tests.codes.known import SHARED

NR_FILES = SHARED.parent / "nr"
needs_files = pytest.mark.skipif(
    not NR_FILES.is_dir(), reason="the standard's vectors are not in ../shared/nr"
)


def test_the_gold_sequence():
    assert int("".join(map(str, gold_sequence(655392809, 100))), 2) == 0x78571C674E83B62481D3705FC


@pytest.mark.parametrize(("polynomial", "check"), [(CRC16, 0x31C3), (CRC24A, 0xCDE703), (CRC24B, 0x23EF52)])
def test_the_crcs(polynomial, check):
    checked = np.array(with_crc(np.unpackbits(np.frombuffer(b"123456789", np.uint8)), polynomial))
    assert int("".join(map(str, checked[72:])), 2) == check
    flipped = checked ^ np.eye(len(checked), dtype=np.uint8)
    assert crc_holds(checked, polynomial) and not crc_holds(flipped, polynomial).any()


@pytest.mark.parametrize(("spacing", "long"), [(120e3, 544), (480e3, 1312), (960e3, 2336)])
def test_the_prefixes(spacing, long):
    assert OFDM(spacing, 264, 4096).prefixes.tolist() == [long] + [288] * 13
    assert OFDM(spacing, 66, 1024, slot=1).prefixes.tolist() == [72] * 14


@pytest.mark.filterwarnings("ignore:NR has no")
@pytest.mark.parametrize("numerology", range(9))
def test_the_slots_of_a_millisecond_fill_it(numerology):
    slots = [OFDM(15e3 * 2**numerology, 4, slot=slot) for slot in range(2**numerology)]
    assert sum(slot.samples for slot in slots) == slots[0].sample_rate / 1000


def test_the_ptrs_of_mathworks_example():
    waveform = OFDM(15e3, 52, ptrs="k4", ptrs_period=2, ptrs_offset="10")
    values = pnjax.OFDMLink(waveform, pnjax.Wiener(), "qpsk").reference_signals[waveform.ptrs_mask]
    signs = " ".join("".join("-+"[int(part > 0)] for part in (value.real, value.imag)) for value in values)
    assert len(values) == 78 and signs.startswith("-- -- +- +- +- -- -+ -- -+ ++")


@pytest.mark.parametrize(
    ("pattern", "firsts"),
    [
        ("2x2", [95, 287]),
        ("2x4", [0, 380]),
        ("4x2", [47, 143, 239, 335]),
        ("4x4", [0, 142, 238, 380]),
        ("8x4", [0, 70, 118, 166, 214, 262, 310, 380]),
    ],
)
def test_the_groups_of_dft_s_ofdm(pattern, firsts):
    link = pnjax.OFDMLink(OFDM(prbs=32, dft_spread=True, ptrs=pattern), pnjax.Wiener(), "nr-64qam")
    assert link.waveform.ptrs_places[:: int(pattern[-1])].tolist() == firsts
    assert abs(link.reference_signals[link.waveform.ptrs_mask]) == pytest.approx(7 / 21**0.5)


@pytest.mark.parametrize(
    ("symbols", "mcs", "prbs", "size"),
    [
        (12, 4, 11, 984),
        (12, 4, 25, 2152),
        (12, 4, 106, 9224),
        (11, 19, 25, 9992),
        (11, 19, 106, 42016),
        (11, 19, 270, 108552),
    ],
)
def test_the_transport_block_sizes(symbols, mcs, prbs, size):
    assert transport_block_size(prbs, 12 * symbols, *scheme(mcs, 1, False)) == size


def test_layers_symbols_and_the_overhead_set_the_size():
    """Each has the elements of a known answer."""

    def size(waveform, **options):
        return pnjax.OFDMLink(waveform, pnjax.Wiener(), **options).payload_bits

    assert size(OFDM(prbs=53, first_symbol=1), mcs=4, layers=2, rx_antennas=2) == 9224
    assert size(OFDM(prbs=25, dmrs=2), mcs=19, overhead=12) == 9992


@pytest.mark.parametrize(
    ("options", "dmrs", "ptrs"),
    [
        ({"first_symbol": 1, "symbols": 9}, (2, 9), (1, 4, 6, 8)),
        ({"symbols": 9, "mapping": "a3"}, (3, 7), (0, 2, 5)),
        ({"symbols": 7}, (2,), (0, 4, 6)),
        ({"first_symbol": 5}, (5, 12), (7, 9, 11)),
        ({"first_symbol": 5, "dft_spread": True}, (5, 11), (7, 9, 13)),
    ],
)
def test_the_reference_symbols_of_a_shorter_allocation(options, dmrs, ptrs):
    waveform = OFDM(dmrs=2, ptrs_period=2, **options)
    assert (waveform.dmrs_symbols, waveform.ptrs_symbols) == (dmrs, ptrs)


@pytest.mark.parametrize(
    ("options", "lacking"),
    [
        ({"spacing": 1920e3}, "spacing over 960"),
        ({"prbs": 66, "dft_spread": True}, "66 PRBs"),
        ({"ptrs_period": 4, "dft_spread": True}, "fourth symbol"),
        ({"first_symbol": 1, "dft_spread": True}, "mapping a"),
        ({"dmrs_power": 0}, "DM-RS of this power"),
    ],
)
def test_a_setting_that_nr_lacks_gets_a_note(options, lacking):
    with pytest.warns(pnjax.InputWarning, match=f"NR has no.*{lacking}"):
        OFDM(**options)


@needs_files
def test_the_short_dmrs_of_dft_s_ofdm():
    for line in (NR_FILES / "low_papr.txt").read_text().splitlines()[1:]:
        length, group, *phases = map(int, line.split())
        assert low_papr_sequences(length)[group] == pytest.approx(np.exp(0.25j * np.pi * np.array(phases)))
    steps = np.arange(30)
    assert low_papr_sequences(30)[6] == pytest.approx(np.exp(-7j * np.pi * (steps + 1) * (steps + 2) / 31))


def test_the_small_sizes_are_the_standards_93():
    sizes = {transport_block_size(1, 1, 2, Fraction(bits, 2)) for bits in range(1, 3825)}
    assert len(sizes) == 93 and {2280, 2408} <= sizes and 2344 not in sizes


def test_mcs_22():
    found = [scheme(22, *table) for table in ((1, False), (2, False), (1, True))]
    assert found == [(6, Fraction(666, 1024)), (8, Fraction(754, 1024)), (6, Fraction(719, 1024))]


@needs_files
@pytest.mark.parametrize("number", range(4))
def test_the_transport_blocks(number):
    case = json.loads((NR_FILES / "transport_blocks.json").read_text())[number]
    bits, layers = case["num_bits_per_symbol"], case["num_layers"]
    block = TransportBlock(
        case["tbs"], Fraction(case["coderate"]), case["coded_bits"] // bits // layers, bits, layers
    )
    message = np.unpackbits(np.frombuffer(bytes.fromhex(case["message"]), np.uint8))
    sent = np.array(block.codewords(message[None]))[0, block.order]
    scrambled = sent ^ gold_sequence(case["n_rnti"] * 2**15 + case["n_id"], len(sent))
    assert hashlib.sha256(np.packbits(scrambled)).hexdigest() == case["scrambled_sha256"]


@needs_files
@pytest.mark.parametrize("model", "ABCDE")
def test_the_tdl_tables(model):
    lines = [line for line in (NR_FILES / "tdl.csv").read_text().splitlines() if line[0] != "#"]
    rows = np.array([row[1:] for row in csv.reader(lines) if row[0] == model], float)
    channel = pnjax.tdl(model, 1.0)
    assert (
        np.array_equal([channel.delays, channel.powers], rows.T[:2]) and channel.line_of_sight == rows[0, 2]
    )


@pytest.mark.parametrize(
    ("end", "levels"),
    [
        ("ue", [-71.1, -80.3, -83.1, -98.3, -118.3, -131.5]),
        ("bs", [-78.0, -85.5, -88.1, -112.6, -130.3, -132.5]),
    ],
)
def test_example_2(end, levels):
    assert pnjax.load_oscillator(f"3gpp-ex2-{end}", 1e9).level_db(10.0 ** np.arange(3, 9)) == pytest.approx(
        levels, abs=0.06
    )


@pytest.mark.filterwarnings("ignore:NR has no")
@given(st.integers(1, 275), st.integers(0, 27), st.integers(1, 2), st.integers(1, 2), st.booleans())
def test_every_transport_block_fills_its_slot_or_is_refused(prbs, mcs, table, dmrs, spread):
    try:
        link = pnjax.OFDMLink(
            OFDM(prbs=prbs, dmrs=dmrs, dft_spread=spread), pnjax.Wiener(), mcs=mcs, mcs_table=table
        )
    except InputError as error:
        assert "do not fit" in str(error) and mcs > 20
        return
    block = link.transport
    assert len(set(block.order.tolist())) == link.num_data * block.bits_per_symbol
    assert block.code.k * block.num_blocks - block.size in (16, 24, 24 * (block.num_blocks + 1))
