import json
import pickle
import tarfile
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io

from pnjax.errors import InputError
from pnjax.formats.captures import samples as limits
from pnjax.formats.captures.reader import read_capture, read_symbols

PAIRS = np.random.default_rng(0).integers(-30000, 30000, (500, 2)).astype("<i2")
SAMPLES = (PAIRS @ [1, 1j] / 32768).astype(np.complex64)


def write_sigmf(path, data=SAMPLES, datatype="cf32_le", annotations=(), **fields):
    meta = {"core:datatype": datatype, "core:version": "1.0.0", "core:sample_rate": 1e6} | fields
    document = {"global": meta, "captures": [{"core:sample_start": 0}], "annotations": list(annotations)}
    path.with_suffix(".sigmf-meta").write_text(json.dumps(document))
    data.tofile(path.with_suffix(".sigmf-data"))


def write_archive(path):
    pair = path.with_name("inner")
    write_sigmf(pair)
    with tarfile.open(path, "w:gz" if path.suffix == ".gz" else "w") as archive:
        for suffix in (".sigmf-meta", ".sigmf-data"):
            archive.add(pair.with_suffix(suffix), f"inner/inner{suffix}")


def write_mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["rx"] = SAMPLES.astype(complex).view([("real", "f8"), ("imag", "f8")])[None]
        file["fs"] = [[1e6]]


def write_sparse(path, size):
    with path.open("ab") as stream:
        stream.truncate(size)


def write_header(path, length):
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "<c8", "fortran_order": False, "shape": (length,)}
        )


def cut_short(write, count=37):
    def call(path):
        write(path)
        path.write_bytes(path.read_bytes()[:-count])

    return call


GOOD = {
    "raw.c64": (SAMPLES.tofile, None),
    "raw.CS16": (PAIRS.tofile, None),
    "plain.npy": (lambda path: np.save(path, SAMPLES), None),
    "big-endian-column.npy": (lambda path: np.save(path, SAMPLES.astype(">c16")[:, None]), None),
    "stored.npz": (lambda path: np.savez(path, t=np.arange(500), rx=SAMPLES, sample_rate=1e6), 1e6),
    "packed.npz": (lambda path: np.savez_compressed(path, SAMPLES), None),
    "v5.mat": (lambda path: scipy.io.savemat(path, {"y": SAMPLES, "Fs": 1e6, "note": "hi"}), 1e6),
    "struct.mat": (lambda path: scipy.io.savemat(path, {"run": {"y": SAMPLES}}, do_compression=True), None),
    "v73.mat": (write_mat73, 1e6),
    "float.sigmf-meta": (write_sigmf, 1e6),
    "integer.sigmf-data": (lambda path: write_sigmf(path, PAIRS, "ci16_le"), 1e6),
    "no-suffix": (write_sigmf, 1e6),
    "archive.sigmf": (write_archive, 1e6),
    "archive.sigmf.gz": (write_archive, 1e6),
}


@pytest.mark.parametrize("name", GOOD)
def test_every_format_gives_the_same_samples(tmp_path, name):
    write, rate = GOOD[name]
    write(tmp_path / name)
    capture = read_capture(tmp_path / name)
    assert (len(capture.samples), capture.sample_rate, capture.samples[3:9].dtype) == (
        500,
        rate,
        np.complex64,
    )
    for index in (slice(None), slice(490, 600), slice(5, 5), slice(400, 7, -3), -1):
        np.testing.assert_array_equal(capture.samples[index], SAMPLES[index])
    np.testing.assert_array_equal(np.asarray(capture.samples), SAMPLES)


WITH_NAN = np.where(np.arange(500) == 321, np.nan, SAMPLES)
BAD = {
    "empty.c64": (lambda path: path.touch(), "is empty"),
    "empty.npy": (lambda path: np.save(path, SAMPLES[:0]), "no samples"),
    "zeros.c64": ((0 * SAMPLES).tofile, "only zeros"),
    "cut.c64": (cut_short(SAMPLES.tofile), "truncated"),
    "cut.npy": (cut_short(GOOD["plain.npy"][0]), "truncated"),
    "cut.npz": (cut_short(GOOD["stored.npz"][0]), "truncated"),
    "cut.mat": (cut_short(GOOD["struct.mat"][0]), "truncated"),
    "cut73.mat": (cut_short(write_mat73), "truncated"),
    "cut.sigmf-data": (cut_short(write_sigmf), "truncated"),
    "short.sigmf-meta": (
        lambda path: write_sigmf(path, annotations=[{"core:sample_start": 0, "core:sample_count": 900}]),
        "truncated",
    ),
    "alone.sigmf-data": (SAMPLES.tofile, "no alone.sigmf-meta"),
    "channels.sigmf-meta": (lambda path: write_sigmf(path, **{"core:num_channels": 2}), "2 channels"),
    "real.npy": (lambda path: np.save(path, SAMPLES.real), "real-valued"),
    "real.c64": ((SAMPLES.real + 0j).tofile, "real-valued"),
    "real.mat": (lambda path: scipy.io.savemat(path, {"y": SAMPLES.real}), "real-valued"),
    "real.sigmf-meta": (lambda path: write_sigmf(path, datatype="rf32_le"), "real-valued"),
    "matrix.npy": (lambda path: np.save(path, SAMPLES.reshape(2, -1)), r"shape \(2, 250\)"),
    "nan.npy": (lambda path: np.save(path, WITH_NAN), "NaN.*sample 321"),
    "int16.c64": (PAIRS.tofile, "--format"),
    "text.c64": (lambda path: path.write_text("1.0,2.0\n" * 8), "is text"),
    "objects.npy": (lambda path: np.save(path, np.array([{}, 1])), "pickled"),
    "objects.npz": (lambda path: np.savez(path, np.array([{}, 1])), "pickled"),
    "pickle.npy": (lambda path: path.write_bytes(pickle.dumps(SAMPLES)), "pickled"),
    "pickle.c64": (lambda path: path.write_bytes(pickle.dumps(SAMPLES, protocol=2)), "pickled"),
    "boastful.npy": (lambda path: write_header(path, 10**12), "truncated"),
    "unknown.bin": (SAMPLES.tofile, "--format"),
    "two.npz": (lambda path: np.savez(path, rx=SAMPLES, tx=SAMPLES), "'rx', 'tx'.*--variable"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_captures_are_refused(tmp_path, name):
    write, message = BAD[name]
    write(tmp_path / name)
    with pytest.raises(InputError, match=message):
        read_capture(tmp_path / name)


@pytest.mark.parametrize("name", GOOD)
def test_the_limit_on_samples_holds_in_every_format(tmp_path, name, monkeypatch):
    GOOD[name][0](tmp_path / name)
    monkeypatch.setattr(limits, "MAX_SAMPLES", 499)
    with pytest.raises(InputError, match="past the limit of 499"):
        read_capture(tmp_path / name)


@pytest.mark.parametrize("name", ["packed.npz", "v5.mat", "archive.sigmf.gz"])
def test_the_limit_on_what_is_loaded_whole(tmp_path, name, monkeypatch):
    GOOD[name][0](tmp_path / name)
    monkeypatch.setattr(limits, "MAX_LOADED_BYTES", 3000)
    with pytest.raises(InputError, match="loaded whole"):
        read_capture(tmp_path / name)


def test_a_long_capture_is_not_held_in_memory(tmp_path):
    path = tmp_path / "long.c64"
    SAMPLES.tofile(path)
    write_sparse(path, 8 * 10**7)
    tracemalloc.start()
    try:
        assert len(read_capture(path).samples) == 10**7
        assert tracemalloc.get_traced_memory()[1] < 4e7
    finally:
        tracemalloc.stop()


def test_format_and_variable_settle_what_is_open(tmp_path):
    PAIRS.tofile(tmp_path / "iq.bin")
    scipy.io.savemat(
        tmp_path / "all.mat", {"rx": SAMPLES, "tx": -SAMPLES, "I": SAMPLES.real, "Q": SAMPLES.imag}
    )
    np.testing.assert_array_equal(read_capture(tmp_path / "iq.bin", format="int16").samples, SAMPLES)
    for variable in ("rx", "I,Q"):
        np.testing.assert_array_equal(read_capture(tmp_path / "all.mat", variable=variable).samples, SAMPLES)
    np.testing.assert_array_equal(read_symbols(f"{tmp_path}/all.mat:tx"), -SAMPLES)
    with pytest.raises(InputError, match="did you mean 'rx'"):
        read_capture(tmp_path / "all.mat", variable="rxx")
    with pytest.raises(InputError, match="is a MAT file"):
        read_capture(tmp_path / "all.mat", format="int16")


@pytest.mark.parametrize(
    "content",
    [
        "0.5+1j\n0\n-1-0.5j\n",
        " (5.0e-01+1.0e+00j)\n (0+0j)\n (-1-0.5j)\n",
        "0.5 + 1i, 0, −1 - 0.5i",
        "I,Q\n0.5,1\n0,0\n-1,-0.5\n",
        "# known symbols\nn;imag;real\n1;1;0,5\n2;0;0\n3;-0,5;-1\n",
    ],
)
def test_symbols_as_text(tmp_path, content):
    (tmp_path / "pilots.txt").write_text(content, encoding="utf-16")
    assert read_symbols(tmp_path / "pilots.txt").tolist() == [0.5 + 1j, 0, -1 - 0.5j]


def test_symbols_may_be_real_but_not_damaged(tmp_path):
    np.save(tmp_path / "pilots.npy", [1, 0, -1])
    assert read_symbols(tmp_path / "pilots.npy").tolist() == [1, 0, -1]
    for content in ("1\nnan\n", "1,1\n0\n", "1\noops\n1\n"):
        (tmp_path / "pilots.txt").write_text(content)
        with pytest.raises(InputError, match="line 2"):
            read_symbols(tmp_path / "pilots.txt")


@pytest.mark.parametrize(
    ("content", "message"), [("I,Q\nabout 1,1\n1,-1\n", "line 2"), ("I,Q\n1,\n-1,\n", "two columns")]
)
def test_no_symbol_or_part_of_one_is_dropped_silently(tmp_path, content, message):
    (tmp_path / "pilots.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_symbols(tmp_path / "pilots.csv")


def test_real_captures(real_files):
    lab = read_capture(real_files / "e4438c_16qam_5020.mat").samples[:]
    assert (len(lab), np.mean(np.abs(lab) ** 2)) == pytest.approx((5020, 0.364), abs=1e-3)
    assert len(read_capture(real_files / "voyager1_bpsk_symbols.c64").samples) == 95_954
