import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnjax.errors import InputError, InputWarning
from pnjax.formats.captures.reader import read_constellation, read_symbols

pytestmark = pytest.mark.filterwarnings("error")

POINTS = np.exp(1j * np.arange(16)) * np.linspace(1, 2, 16)
COORDINATES = [
    {"I": POINTS.real, "Q": POINTS.imag},
    {"real": POINTS.real, "imaginary": POINTS.imag},
    {"magnitude": abs(POINTS), "phase (deg)": np.angle(POINTS, deg=True)},
    {"r": abs(POINTS), "angle_rad": np.angle(POINTS)},
    {"point": POINTS},
]
LABELS = ["{:04b}", "{:b}", "0b{:04b}", "{}", "{:.1f}", "{:.3e}", "{:X}", "{:#x}"]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("constellations") / "points.csv"

    def call(content, reader=read_constellation):
        path.write_text(content, encoding="utf-8")
        return reader(path)

    return call


@given(st.data(), st.sampled_from(COORDINATES), st.sampled_from(LABELS), st.sampled_from(",;\t "))
def test_points_come_in_the_order_of_their_labels(read, data, coordinates, form, separator):
    columns = coordinates | {data.draw(st.sampled_from(["label", "Bits"])): list(map(form.format, range(16)))}
    names, order = data.draw(st.permutations(list(columns))), data.draw(st.permutations(range(16)))
    lines = [names, *([str(columns[name][row]) for name in names] for row in order)]
    content = data.draw(st.sampled_from(["", "# "])) + "\n".join(map(separator.join, lines))
    np.testing.assert_allclose(read(content), POINTS, atol=1e-6)


ROWS = "00,1,1\n01,-1,1\n11,-1,-1\n10,1,-1\n"
BY_LABEL, BY_ROW = [1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j], [1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]


def test_a_row_of_units_belongs_to_the_header(read):
    np.testing.assert_allclose(read("magnitude,phase\n-,deg\n1,0\n1,5\n"), np.exp([0, 5j * np.pi / 180]))


@pytest.mark.parametrize(
    "head", ["# QPSK points, Gray mapping", "# in order, Gray coded\nI,Q", "Points,\nI,Q"]
)
def test_a_title_is_no_header(read, head):
    assert read(f"{head}\n1,1\n-1,1\n").tolist() == BY_ROW[:2]


def test_pilots_keep_the_order_of_their_rows(read):
    assert read("label,I,Q\n" + ROWS).tolist() == BY_LABEL
    assert read("label,I,Q\n" + ROWS, read_symbols).tolist() == BY_ROW
    assert read("[[1, 1], [-1, 1], [-1, -1], [1, -1]]", read_symbols).tolist() == BY_ROW


@pytest.mark.parametrize(
    ("content", "points", "message"),
    [
        (ROWS, BY_LABEL, "column 1 as the points' labels"),
        ("name,I,Q\n" + ROWS, BY_LABEL, "'name' as the points' labels"),
        ("label,I,Q\nP,1,1\nQ,-1,1\n", BY_ROW[:2], "order of their rows"),
        ("1,1 # 01\n-1,1 # 00\n", BY_ROW[:2], "no use of the text '01'"),
        ("r,theta\n1,90\n1,180\n", [1j, -1], "'theta' in deg"),
        ("r,theta\n1,0\n1,3.14159265\n", [1, -1], "'theta' in rad"),
        ("Betrag,Winkel\n1,90\n1,180\n", [1 + 90j, 1 + 180j], "'Winkel' as I and Q"),
        ("1,90\n1,180\n", [1 + 90j, 1 + 180j], "if they are polar"),
        ("# in polar form\n-90,1\n90,1\n", [-90 + 1j, 90 + 1j], "no use of the text"),
    ],
)
def test_what_is_assumed_is_told(read, content, points, message):
    with pytest.warns(InputWarning, match=message):
        np.testing.assert_allclose(read(content), points, atol=1e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("label,I,Q\n" + ROWS.replace("11", "01"), "one label from 0 to 3"),
        ("bits,decimal,I,Q\n0,1,1,1\n1,0,-1,1\n", "one label from 0 to 1"),
        ("bits (LSB first),I,Q\n" + ROWS, "LSB first"),
        ("magnitude (dB),phase (deg)\n0,45\n0,135\n", r"magnitude \(dB\)"),
        ("amplitude,phase/pi\n1,0.25\n1,0.75\n", "phase/pi"),
        ("I,Q,probability\n1,1,0.5\n-1,1,0.5\n", "probability"),
    ],
)
def test_what_is_unclear_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
