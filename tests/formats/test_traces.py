import json
import sys
import warnings

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from odf import opendocument, table

from pnjax.errors import InputError, InputWarning
from pnjax.formats.oscillators.loader import load_oscillator
from pnjax.formats.traces.reader import read_trace

pytestmark = pytest.mark.filterwarnings("error::pnjax.errors.InputWarning")

OFFSETS = [100.0, 1500.0, 2e4, 1e6]
LEVELS = [-60.5, -80.25, -100.0, -130.0]
CLEAN = "100,-60.5\n1500,-80.25\n20000,-100\n1000000,-130\n"
IN_KHZ = "0.1,-60.5\n1.5,-80.25\n20,-100\n1000,-130\n"


@pytest.fixture
def read(tmp_path):
    def call(content, **choices):
        path = tmp_path / "trace.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(path, **choices)

    return call


def assert_points(trace, offsets=OFFSETS, levels=LEVELS):
    np.testing.assert_allclose(trace.offsets, offsets, rtol=1e-9)
    np.testing.assert_allclose(trace.levels, levels, atol=1e-4)


def with_column(text, *values):
    return "".join(f"{line},{value}\n" for line, value in zip(text.splitlines(), values, strict=True))


def rs_export(*traces, unit="dBc/Hz", prefix=""):
    lines = [
        "Type;FSWP-8;",
        "Mode;Phase Noise;",
        "Signal Frequency;2400000000.000;Hz",
        "Signal Level;-3.1;dBm",
    ]
    lines = [prefix + line for line in [*lines, "Start;100.000;Hz", "Window;1;Phase Noise"]]
    for number, shift in traces:
        lines += [f"{prefix}Trace;{number};"]
        if shift is None:
            lines += [f"{prefix}Trace Mode;BLANK;"]
            continue
        lines += [
            prefix + line for line in ("Trace Mode;CLR/WRITE;", "x-Unit;Hz;", f"y-Unit;{unit};", "Values;4;")
        ]
        lines += [f"{offset:.3f};{level + shift:.3f};" for offset, level in zip(OFFSETS, LEVELS, strict=True)]
    return "\r\n".join(lines)


SAME_AS_CLEAN = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "latin-1": ("Oszillator bei 25 °C\n" + CLEAN).encode("latin-1"),
    "stray byte and unicode minus": b"caf\xe9\n" + CLEAN.replace("-", "−").encode(),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "comma and space between decimal commas": CLEAN.replace(",", ", ").replace(".", ","),
    "colons": CLEAN.replace(",", ": "),
    "markdown": "| Offset | L |\n|---|---|\n"
    + "".join(f"| {f} | {v} |\n" for f, v in zip(OFFSETS, LEVELS, strict=True)),
    "comments": "# made by hand\n100,-60.5 # close in\n\n% now 2 more, at 3 kHz\n" + CLEAN[10:],
    "footer": CLEAN + "RMS jitter,123.4\nEnd\n",
    "title with numbers": "10 MHz OCXO run 2\n" + CLEAN.replace(",", " "),
    "title with a level": "Trace 1 Ref Level,-10\n" + CLEAN,
    "header in kHz": "Offset (kHz),L (dBc/Hz)\n" + IN_KHZ,
    "header in snake case": "offset_khz,pn_dbc_hz\n" + IN_KHZ,
    "header with a slash": "f / kHz;L / dBc/Hz\n" + IN_KHZ.replace(",", ";"),
    "header with spaces": "Offset frequency (kHz)   Phase noise (dBc/Hz)\n" + IN_KHZ.replace(",", "  "),
    "header in a comment": "# offset [kHz], level [dBc/Hz]\n" + IN_KHZ,
    "unit in a remark": "# offsets from the carrier are in kHz\n" + IN_KHZ,
    "unit split in two": "Offset K Hz,Phase Noise D Bc Hz\n" + IN_KHZ,
    "unit spelt out": "offset in kilohertz,level\n" + IN_KHZ,
    "row of units": "Offset,Level\nkHz,dBc/Hz\n" + IN_KHZ,
    "header in MHz": "Offset (MHz),L\n0.0001,-60.5\n0.0015,-80.25\n0.02,-100\n1,-130\n",
    "carrier in MHz above Hz": "Carrier Frequency (MHz),100\nRBW (kHz),1\n" + CLEAN,
    "unit changes halfway": "Offset (Hz),L\n100,-60.5\n1500,-80.25\nOffset (kHz),L\n20,-100\n1000,-130\n",
    "units in cells": "100 Hz -60.5 dBc/Hz\n1.5 kHz -80.25 dBc/Hz\n20kHz -100 dBc/Hz\n1 MHz −130 dBc/Hz\n",
    "prefixes in cells": "100\t-60.5\n1.5k\t-80.25\n20k\t-100\n1M\t-130\n",
    "instrument exponents": "+1.0e+002,-60.5\n+1.5e+003,-8.025e+001\n+2.0e+004,-1e+002\n+1e+006,-1.3e+002",
    "grouped thousands": "100;-60,5\n1.500;-80,25\n20.000;-100\n1.000.000;-130\n",
    "descending": "\n".join(reversed(CLEAN.splitlines())),
    "written twice": CLEAN + CLEAN,
    "overlapping segments": "100,-60.5\n1500,-80.25\n20000,-100\n1500,-80.25\n20000,-100\n1000000,-130\n",
    "levels first": "-60.5,100\n-80.25,1500\n-100,20000\n-130,1000000\n",
    "row numbers": "1,100,-60.5\n2,1500,-80.25\n3,20000,-100\n4,1000000,-130\n",
    "extra columns": "f,L,Temperature\n" + with_column(CLEAN, -40, -41, -40, -39),
    "extra unnamed column": with_column(CLEAN, 0.5, 0.25, 0.1, 0.3),
    "extra RBW column": "Offset (Hz),L,RBW (kHz)\n" + with_column(CLEAN, 0.01, 0.1, 1, 10),
    "along a row": "Offset (kHz),0.1,1.5,20,1000\nPhase noise,-60.5,-80.25,-100,-130\n",
    "rs": rs_export((1, 0)),
    "rs with decimal commas": rs_export((1, 0)).replace(".", ","),
    "rs with commas": rs_export((1, 0)).replace(";", ","),
    "rs with percent signs": rs_export((1, 0), prefix="%"),
    "rs with percent signs and tabs": rs_export((1, 0), prefix="% ")
    .replace("0;-", "0\t-")
    .replace("0;\r", "0\r")[:-1],
    "rs with blank traces": rs_export((1, None), (2, 0), (3, None)),
    "rs with a spur list": rs_export((1, 0)) + "\nWindow;2;Spur List\n1;50.0;-70.0\n2;150.0;-75.0\n",
    "json columns": json.dumps({"level": LEVELS, "offset": OFFSETS, "name": "a // b"}),
    "json pairs": json.dumps(list(zip(OFFSETS, LEVELS, strict=True))),
    "json rows": json.dumps([OFFSETS, LEVELS]),
    "json records": json.dumps(
        {"data": [{"f_kHz": f / 1e3, "L": v} for f, v in zip(OFFSETS, LEVELS, strict=True)]}
    ),
    "json map": '{"100": -60.5, "1.5 kHz": -80.25, "20k": -100, "1e6": -130,}',
    "json with a unit": json.dumps({"offset_unit": "kHz", "offset": [0.1, 1.5, 20, 1000], "level": LEVELS}),
}


@pytest.mark.parametrize("content", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, content):
    assert_points(read(content))


OTHER = (-70, -90, -110, -140)
ABSOLUTE = "".join(f"{6.8e9 + f},{v}\n" for f, v in zip(OFFSETS, LEVELS, strict=True))
LINEAR = "".join(f"{f},{10 ** (v / 10)}\n" for f, v in zip(OFFSETS, LEVELS, strict=True))
LOWER = "".join(f"{f},{v}\n" for f, v in zip(OFFSETS, OTHER, strict=True))
AMBIGUOUS = {
    "two level columns": (with_column(CLEAN, *OTHER), "2 traces.*--trace 1", {"pick": 1}),
    "named columns": (
        "f,raw (dBc/Hz),smooth\n" + with_column(LOWER, *LEVELS),
        "'smooth'.*--trace",
        {"pick": "Smooth"},
    ),
    "side by side": (with_column(LOWER, *CLEAN.split()), "--trace", {"pick": 2}),
    "one after another": (LOWER + CLEAN, "from line 5.*--trace", {"pick": 2}),
    "titled tables": (f"Before\n{LOWER}After\n{CLEAN}", "--trace", {"pick": 2}),
    "markers": (CLEAN + "Markers\n1000,-77\n10000,-95\n", "--trace", {"pick": 1}),
    "rs traces": (rs_export((2, -5), (4, 0)), "2 is 'Trace 2', 4 is 'Trace 4'.*--trace 2", {"pick": 4}),
    "rs percent traces": (rs_export((1, -5), (2, 0), prefix="%"), "--trace 1", {"pick": 2}),
    "absolute": (ABSOLUTE, "absolute.*--trace centre=", {"centre": "6.8 GHz"}),
    "no minus signs": (CLEAN.replace("-", ""), "minus sign.*--trace levels=unsigned", {"levels": "unsigned"}),
    "one lost minus sign": (CLEAN.replace("-100", "100"), "minus sign.*--trace", {"levels": "unsigned"}),
    "first minus sign lost": (CLEAN.replace("-60", "60"), "minus sign.*--trace", {"levels": "unsigned"}),
    "linear": (LINEAR, "--trace levels=linear", {"levels": "linear"}),
    "two units": ("offsets in Hz or kHz\n" + IN_KHZ, "--trace unit=", {"unit": "kHz"}),
    "commas for both jobs": (CLEAN.replace(".", ","), "--trace decimal=comma", {"decimal": "comma"}),
}


@pytest.mark.parametrize(("content", "message", "choices"), AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, content, message, choices):
    with pytest.raises(InputError, match=message):
        read(content)
    assert_points(read(content, **choices))


def test_a_mark_that_may_group_thousands_is_not_guessed(read):
    content = "1.000;-80\n100.000;-100\n"
    with pytest.raises(InputError, match=r"line 1.*--trace decimal="):
        read(content)
    assert_points(read(content, decimal="comma"), [1e3, 1e5], [-80, -100])
    assert_points(read(content, decimal="point", unit="kHz"), [1e3, 1e5], [-80, -100])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Offset,Level\n", "holds no trace"),
        ("1000,-80\n", "holds no trace"),
        ("1000,-80\n1000,-81\n", "holds no trace"),
        (bytes(range(256)) * 4, "binary"),
        (CLEAN.replace("-80.25", "<-80"), "line 2: '<-80' is not a number"),
        ("100,(60)\n1000,(80)\n", r"line 1: '\(60\)' is not a number"),
        ("100,-60\n10³,-80\n1e6,-90\n", "line 2.*not a number"),
        ("100,-60\n1,000,-80\n1,000,000,-90\n", "line 2.*thousands"),
        ("1 000 -80\n10 000 -90\n", "line 1.*thousands"),
        (rs_export((1, 0)).rsplit("\r\n", 1)[0], "promises 4 values.*holds 3"),
        ('{"offset": [1, 2', "not valid JSON"),
        ("100,-6050\n1e6,-8025\n", "cannot be dBc/Hz"),
        (b"PK\x03\x04 cut short", "not a spreadsheet"),
        (b"MATLAB 5.0 cut short", "not a MAT file"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("5000,-379\n", "dropout.*-379 dBc/Hz at 5 kHz"),
        ("5000,-160\n", "dropout.*-160 dBc/Hz"),
        ("2e6,-999\n", "dropout"),
        ("5000,n/a\n", "lack an offset or a level.*line 5"),
        ("5000,9.91e37\n", "lack an offset or a level"),
        ("0,0\n", "offset 0"),
    ],
)
def test_a_point_that_is_left_out_is_reported(read, extra, message):
    with pytest.warns(InputWarning, match=message):
        assert_points(read(CLEAN + extra))


def test_small_bare_offsets_and_disagreeing_repeats_are_reported(read):
    with pytest.warns(InputWarning, match="taken as Hz.*--trace unit="):
        read(IN_KHZ)
    with pytest.warns(InputWarning, match="differ by as much as 10.0 dB"):
        assert read(CLEAN + "20000,-110\n").levels[2] == -105


def test_levels_above_zero_near_the_carrier_are_kept(read):
    assert_points(read("1,32\n10,2\n1e3,-60\n1e6,-100"), [1, 10, 1e3, 1e6], [32, 2, -60, -100])


def test_spurs_are_reported_and_removed_only_when_asked(read):
    offsets = np.geomspace(10, 1e6, 500)
    noise = -40 - 15 * np.log10(offsets) + np.random.default_rng(0).normal(0, 0.5, 500)
    levels = noise.copy()
    levels[100] += 25
    levels[299:302] += [15, 35, 15]
    content = "".join(f"{f},{v}\n" for f, v in zip(offsets, levels, strict=True))
    with pytest.warns(InputWarning, match="2 spur.*--remove-spurs"):
        kept = read(content)
    assert [spur.offset for spur in kept.spurs] == [offsets[100], offsets[300]]
    assert_points(kept, offsets, levels)
    with pytest.warns(InputWarning, match="removed 2 spur"):
        assert np.abs(read(content, remove_spurs=True).levels - noise).max() < 2


@pytest.mark.parametrize(
    "content",
    [
        "Carrier Frequency (Hz),+2.40000000e+009\nCarrier Power (dBm),-3.5\n" + CLEAN,
        "# Carrier: 2.4 GHz\n" + CLEAN,
        "Carrier Frequency (MHz);2400,0\n" + CLEAN.replace(",", ";").replace(".", ","),
        rs_export((1, 0), prefix="%").replace(".", ","),
        json.dumps({"carrier_ghz": 2.4, "offset": OFFSETS, "level": LEVELS}),
    ],
)
def test_the_carrier_is_read(read, content):
    trace = read(content)
    assert_points(trace)
    assert trace.carrier == pytest.approx(2.4e9)


def test_xlsx_sheets_are_chosen_by_name(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Nothing here but", 1, "remark"])
    for title, levels in (("cold", OTHER), ("warm", LEVELS)):
        sheet = workbook.create_sheet(title)
        sheet.append([None, "Offset (kHz)", "L (dBc/Hz)"])
        for offset, level in zip(OFFSETS, levels, strict=True):
            sheet.append([None, offset / 1e3, level])
    workbook.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=r"cold.*warm.*--trace"):
        read_trace(tmp_path / "book.xlsx")
    assert_points(read_trace(tmp_path / "book.xlsx", pick="warm"))


def test_ods_and_the_missing_extra(tmp_path, monkeypatch):
    document, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="data")
    for point in zip(OFFSETS, LEVELS, strict=True):
        row = table.TableRow(parent=sheet)
        for value in point:
            row.addElement(table.TableCell(valuetype="float", value=value))
    document.spreadsheet.addElement(sheet)
    document.save(tmp_path / "book.ods")
    assert_points(read_trace(tmp_path / "book.ods"))
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match="formats extra"):
        read_trace(tmp_path / "book.ods")


@pytest.mark.parametrize(
    "variables",
    [
        {"f": OFFSETS, "L": LEVELS, "note": "a remark"},
        {"data": np.c_[OFFSETS, LEVELS]},
        {"data": np.c_[OFFSETS, LEVELS].T},
        {"result": {"offset_kHz": np.divide(OFFSETS, 1e3), "pn": LEVELS}},
    ],
)
def test_mat_files(tmp_path, variables):
    scipy.io.savemat(tmp_path / "trace.mat", variables)
    assert_points(read_trace(tmp_path / "trace.mat"))


def test_mat_version_7_3(tmp_path):
    with h5py.File(tmp_path / "trace.mat", "w", userblock_size=512) as file:
        file["offset"], file["level"], file["carrier"] = [OFFSETS], [LEVELS], [[1e9]]
    trace = read_trace(tmp_path / "trace.mat")
    assert_points(trace)
    assert trace.carrier == 1e9


@pytest.mark.parametrize(
    ("name", "count", "first", "last", "carrier", "acf"),
    [
        ("rs_fsw_dro_6g8.DAT", 1231, (1, -54.772346), -128.794586, 6.8e9, (5.0495e-7, -2.4021e-7, 6.741e-9)),
        (
            "quartz_digitised.csv",
            1335,
            (1.405e-4, -3.903),
            -153.52,
            None,
            (9.9232e-10, -4.2618e-10, 3.505e-12),
        ),
        ("tinysa_1152m_baseline.txt", 2695, (1063, -73), -135.2, None, (1.1201e-5, -1.7204e-6, 2.769e-7)),
        ("typed_asvtx12.json", 6, (10, -80), -150, 40e6, None),
    ],
)
def test_real_traces(real_files, name, count, first, last, carrier, acf):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        trace, oscillator = read_trace(real_files / name), load_oscillator(real_files / name, 1e6)
    assert (len(trace.offsets), trace.carrier) == (count, carrier)
    assert (trace.offsets[0], trace.levels[0]) == pytest.approx(first, rel=1e-4)
    assert (trace.offsets[-1], trace.levels[-1]) == pytest.approx((1e6, last), rel=1e-5)
    if acf:
        np.testing.assert_allclose(oscillator.acf(11)[[0, 1, 10]], acf, rtol=0, atol=1e-3 * acf[0])


@pytest.mark.parametrize("carrier", ["6 800 000 000", "6\xa0800\xa0000,0 kHz", "6'800 MHz"])
def test_a_carrier_keeps_its_grouped_digits(read, carrier):
    assert read(f"Carrier Frequency;{carrier}\n{CLEAN.replace(',', ';')}").carrier == 6.8e9


def test_json_may_hold_lone_backslashes(read):
    points = json.dumps({"offsets": OFFSETS, "levels": LEVELS})
    assert read(r'{"file": "C:\data\users\\", ' + points[1:]).levels.tolist() == LEVELS
