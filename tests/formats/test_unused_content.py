"""Whatever a trace's file holds that is not used, and that could change the result, is told or refused."""

import gzip
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnjax.errors import InputError, InputWarning
from pnjax.formats.traces.reader import read_trace
from pnjax.model.spectra import Measured

pytestmark = pytest.mark.filterwarnings("error")

FIXTURES = Path(__file__).parent / "fixtures" / "traces"
ROWS = "1000,-70\n10000,-90\n100000,-110\n"
LEVELS = np.array([-70, -90, -110])
HALF_DB = 10 * np.log10(2)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("unused") / "trace"

    def call(content, **choices):
        path.write_text(content, encoding="utf-8")
        return read_trace(path, **choices)

    return call


def test_a_unit_in_a_comment_is_taken():
    assert read_trace(FIXTURES / "scale_comment.csv").levels == pytest.approx(LEVELS, abs=1e-3)


WORDS = [
    "scale",
    "signal",
    "noise",
    "floor",
    "ref",
    "carrier",
    "top",
    "in",
    "of",
    "x",
    "y",
    "unit",
    "2",
    "-3",
]


@given(
    st.lists(st.sampled_from([*WORDS, "Achse", "col", ":", "=", ",", ";"]), max_size=4),
    st.sampled_from(["{}", "({})", "[{}]", "{}, 4 runs", "{}: 5"]),
    st.sampled_from(["# {}\nx,y\n" + ROWS, "{}\n" + ROWS, ROWS + "% {}\n"]),
)
def test_no_wording_hides_a_unit(read, before, form, layout):
    with warnings.catch_warnings(record=True, action="always") as notes:
        try:
            trace = read(layout.format(" ".join([*before, form.format("dBrad^2/Hz")])))
        except InputError:
            return
    assert notes or trace.levels == pytest.approx(LEVELS - HALF_DB)


TOLD = {
    "# noise floor in dBrad^2/Hz": "levels in dBc/Hz by default, despite 'noise floor",
    "# ref level -50 dBrad^2/Hz": "despite 'ref level",
    "# 10 dB pad, floor in dBm": "despite.*floor in dBm",
    "# scale: volts": "despite 'scale: volts'",
    "# spectrum in nepers": "despite.*nepers",
    "# span in MHz": "offsets in Hz by default, despite 'span",
    "# offsets in kHz\nf (Hz),L": "offsets in Hz as labelled, despite 'offsets in kHz'",
    "# two-sided": "no change of 3 dB",
    "f,Vn": "not knowing 'Vn'",
    "f,Phase noise improvement": "not knowing",
    "Channel,Level": "offsets in Hz by default, not knowing 'Channel'",
    "# AM noise\n# phase noise analyser": "also names AM noise",
}


@pytest.mark.parametrize(("head", "message"), TOLD.items())
def test_what_is_not_used_is_told(read, head, message):
    with pytest.warns(InputWarning, match=message):
        trace = read(f"{head}\n{ROWS}")
    assert (trace.offsets[0], trace.levels[0]) == (1000, -70)


@pytest.mark.parametrize("head", ["# span in MHz, floor in dBm\nf (Hz),Vn (dBc/Hz)", "Freq,Trace B smoothed"])
def test_what_cannot_change_the_result_gets_no_note(read, head):
    assert read(f"{head}\n{ROWS}").levels.tolist() == LEVELS.tolist()


@pytest.mark.parametrize("unit", ["Vn2/Hz", "counts^2/Hz", "nT/sqrt(Hz)", "LSB/rtHz", "10log(In²/Hz)"])
def test_any_other_density_is_refused_by_name(read, unit):
    for head in (f"f,Noise {unit}", f"# scale: {unit}"):
        with pytest.raises(InputError, match=r"Hz' is no known unit"):
            read(f"{head}\n{ROWS}")
    with pytest.raises(InputError, match="Vn2/Hz"):
        read_trace(FIXTURES / "voltage_noise.csv")


ALLAN = (FIXTURES / "allan_table.txt").read_text()
OTHER_QUANTITIES = {
    "as exported": (ALLAN, "Allan"),
    "no title": (ALLAN.partition("\n")[2], "Allan"),
    "single spaces": (ALLAN.partition("\n")[2].replace("  ", " "), "Allan"),
    "AM and its floor": ("f,floor,AM noise\n" + ROWS.replace("\n", ",-60\n"), "AM noise"),
    "a column of kinds": ("kind,f,y\n" + ROWS.replace("100", "AM noise,100"), "AM noise"),
    "a title like L": ("L-band source, AM noise\n" + ROWS, "AM noise"),
    "a filter": ("f,S21 (dB),fit (dB)\n" + ROWS.replace("\n", ",-60\n"), "network's response"),
}


@pytest.mark.parametrize(("content", "quantity"), OTHER_QUANTITIES.values(), ids=OTHER_QUANTITIES)
def test_another_quantity_is_refused_whatever_column_is_chosen(read, content, quantity):
    with pytest.raises(InputError, match=quantity):
        read(content)
    for pick in range(1, 8):
        with pytest.raises(InputError, match=quantity):
            read(content, pick=pick)


@pytest.mark.parametrize(
    ("head", "choices", "taken"),
    [
        ("x,y", {}, ("dBc/Hz", "default", "Hz", "default")),
        ("f (kHz),L (dBc/Hz)", {}, ("dBc/Hz", "file", "kHz", "file")),
        ("# dBrad^2/Hz", {"unit": "kHz"}, ("dBrad^2/Hz", "file", "kHz", "choice")),
        ("f (Hz),y", {"levels": "dbrad"}, ("dBrad²/Hz", "choice", "Hz", "file")),
    ],
)
def test_a_trace_says_what_gave_its_units(read, head, choices, taken):
    trace = read(f"{head}\n{ROWS}", **choices)
    assert (trace.unit, trace.unit_source, trace.offset_unit, trace.offset_unit_source) == taken


TIM = (FIXTURES / "stages.tim").read_text()
TIM_LAYOUTS = {
    "as saved": TIM,
    "no indents": "\n".join(map(str.strip, TIM.splitlines())),
    "time errors first": 'STR 0x0A "Notes" AM noise; dBm\n' + TIM.replace("FCS", "TIC 2\n 1e-9\n 2e-9\nFCS"),
    "spurs listed": TIM + 'SPT 1\n 2e4 -88 1e3 7e2 -124 -129 "20000"\n',
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("content", TIM_LAYOUTS.values(), ids=TIM_LAYOUTS)
def test_timelabs_stages_make_one_trace_of_their_visible_bins(read, content):
    trace = read(content)
    assert trace.offsets.tolist() == [*range(10_000, 80_000, 10_000), *range(100_000, 700_000, 100_000)]
    assert trace.levels == pytest.approx(-60 - 10 * np.log10(trace.offsets), abs=1e-3)
    assert trace.carrier == 5e7
    assert Measured(trace.offsets, trace.levels, 1e6).acf(1)[0] == pytest.approx(6.589e-6, rel=1e-3)


def test_a_real_timelab_file(real_files):
    trace = read_trace(real_files / "timelab_53100a.tim.gz")
    assert (len(trace.offsets), trace.carrier) == (1918, 1e8)
    assert trace.levels[[0, -1]] == pytest.approx([-88.971, -134.751], abs=1e-3)
    assert Measured(trace.offsets, trace.levels, 1e6).acf(1)[0] == pytest.approx(7.88e-8, rel=2e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [('DBL 0x3 "Add\'l PN Gain" -6.0\n' + TIM, "PN Gain = -6"), (TIM + "XYZ 1\n 50 -90\n", "block XYZ")],
    ids=["a gain", "a block"],
)
def test_what_a_timelab_file_holds_besides_is_told(read, content, message):
    with pytest.warns(InputWarning, match=message):
        assert read(content).levels[0] == -100


@pytest.mark.parametrize(
    ("end", "message"),
    [(700, "lacks the bins"), (TIM.rindex("FPN"), "lacks the stages"), (TIM.index("FPN"), "no phase noise")],
)
def test_timelab_files_without_whole_phase_noise(read, end, message):
    with pytest.raises(InputError, match=message):
        read(TIM[:end])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("pick", "first"), [("slow", -70), ("fast", -60), (2, -60)])
def test_a_cadence_trace_is_picked_by_its_name(pick, first):
    trace = read_trace(FIXTURES / "corners.vcsv", pick=pick)
    assert (trace.offsets.tolist(), trace.levels.tolist()) == (
        [1e3, 1e5, 1e6],
        [first, first - 30, first - 50],
    )
    assert (trace.unit_source, trace.offset_unit_source) == ("file", "file")


def test_a_packed_file_that_is_too_large_or_cut_is_refused(tmp_path):
    packed = gzip.compress(b"1000,-70\n" * 3_000_000)
    for content, message in ((packed, "unpacks to over 20 MB"), (packed[:500], "truncated")):
        (tmp_path / "trace.gz").write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_trace(tmp_path / "trace.gz")
