import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pnjax.errors import InputError, InputWarning
from pnjax.formats.traces.reader import read_trace

UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "trace.csv"


@st.composite
def points(draw):
    """Falling levels at offsets from 10 Hz to 1 MHz."""
    between = draw(st.sets(st.integers(11, 999_999), max_size=12))
    offsets = [10, *sorted(between), 1_000_000]
    steps = draw(st.lists(st.integers(0, 800), min_size=len(offsets), max_size=len(offsets)))
    return np.array(offsets, dtype=float), -30.25 - np.cumsum(steps) / 100


@st.composite
def saved_files(draw):
    offsets, levels = draw(points())
    separator = draw(st.sampled_from([",", ", ", ";", "; ", "\t", " ", "   "]))
    mark = "." if "," in separator else draw(st.sampled_from(".,"))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "latin-1"]))
    minus = "-" if encoding == "latin-1" else draw(st.sampled_from("-−"))
    style, unit = draw(st.sampled_from([".12g", "+.11e", ".6f"])), draw(st.sampled_from(list(UNITS)))
    unit_in_cells, extra = draw(st.booleans()), draw(st.sampled_from([[], ["ok"], ["25"], [""]]))

    def row(offset, level):
        cells = [format(offset / UNITS[unit], style) + f" {unit}" * unit_in_cells, format(level, style)]
        return separator.join(cell.replace(".", mark).replace("-", minus) for cell in cells + extra)

    rows = list(map(row, offsets, levels))
    rows += draw(st.lists(st.sampled_from(rows), max_size=3))
    rows += draw(st.lists(st.sampled_from(["", "  ", "# checked 2 times"]), max_size=3))
    titles = draw(
        st.lists(st.sampled_from(["Café 100 MHz OCXO", "% run 7", "", "Date: 2024-05-01"]), max_size=3)
    )
    header = [] if unit_in_cells else [f"Offset ({unit}){separator}Noise (dBc/Hz)"]
    line_end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    return line_end.join(titles + header + draw(st.permutations(rows))).encode(encoding), offsets, levels


@settings(max_examples=150)
@given(saved_files())
@example(
    (
        b"f (Hz),L (dBc/Hz)\n1,-30\n2,-40\n3,-50\n9,-60\n1,-30\n2,-40\n9,-60",
        [1, 2, 3, 9],
        [-30, -40, -50, -60],
    )
)
def test_however_a_trace_is_saved_it_reads_the_same(path, saved):
    content, offsets, levels = saved
    path.write_bytes(content)
    trace = read_trace(path)
    np.testing.assert_allclose(trace.offsets, offsets, rtol=1e-9)
    np.testing.assert_allclose(trace.levels, levels, rtol=1e-9)


FRAGMENTS = [
    *'0123456789,;.-e \t\n\n"#%[]{}:',
    "-80",
    "1000",
    "\n10,-60",
    "kHz",
    "nan",
    "1e999",
    "Values;2",
    "\0",
]


@settings(max_examples=300)
@given(
    st.binary(max_size=200) | st.lists(st.sampled_from(FRAGMENTS), max_size=40).map("".join).map(str.encode)
)
def test_any_content_gives_a_sound_trace_or_one_line(path, content):
    path.write_bytes(content)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", InputWarning)
        try:
            trace = read_trace(path)
        except InputError as error:
            assert str(error).isprintable()
            return
    assert len(trace.offsets) == len(trace.levels) > 1
    assert trace.offsets[0] > 0
    assert np.all(np.diff(trace.offsets) > 0)
    assert np.isfinite(trace.offsets + trace.levels).all()


@settings(max_examples=100)
@given(points(), st.data(), st.sampled_from(["", "n/a", "?", "x5", "5x", "1..2", "#REF!"]))
def test_a_damaged_cell_is_never_passed_over_silently(path, original, data, damage):
    cells = [[f"{offset:g}", f"{level:g}"] for offset, level in zip(*original, strict=True)]
    data.draw(st.sampled_from(cells))[data.draw(st.integers(0, 1))] = damage
    path.write_text("Offset (Hz),Level\n" + "\n".join(map(",".join, cells)))
    with warnings.catch_warnings(action="error"), pytest.raises((InputError, InputWarning)):
        read_trace(path)
