"""Captures as radios and their programs write them: WAV, 8-bit I/Q, HDF5 and all of SigMF."""

import io
import json
import struct
import subprocess
import sys
import tarfile
import warnings
import wave
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

from pnjax.errors import InputError, InputWarning
from pnjax.formats.captures import wav
from pnjax.formats.captures.reader import read_capture, read_symbols

pytestmark = pytest.mark.filterwarnings("error::pnjax.errors.InputWarning")

FIXTURES = Path(__file__).parent / "fixtures" / "captures"
# Whole numbers that fit 8 bits, so that every width holds the same samples exactly.
PAIRS = np.random.default_rng(1).integers(-100, 100, (300, 2))
SAMPLES = PAIRS @ [1, 1j] / 128


def assert_capture(capture, samples=SAMPLES, rate=None):
    assert (capture.sample_rate, capture.is_real) == (rate, not np.iscomplexobj(samples))
    for index in (slice(None), slice(7, 201), slice(290, 400)):
        np.testing.assert_array_equal(capture.samples[index], samples[index])


def pcm(numbers, width, order="little"):
    if width == 1:
        return (numbers + 128).astype(np.uint8).tobytes()
    return b"".join((int(n) << 8 * width - 8).to_bytes(width, order, signed=True) for n in numbers.ravel())


def wav_bytes(data, width=2, channels=2, tag=1, size=None, start=b"RIFF", before=b"", after=b"", extra=b""):
    order = ">" if start == b"RIFX" else "<"
    frame = width * channels
    described = struct.pack(f"{order}HHIIHH", tag, channels, 48000, 48000 * frame, frame, 8 * width) + extra
    body = before + b"fmt " + struct.pack(f"{order}I", len(described)) + described
    body += b"data" + struct.pack(f"{order}I", len(data) if size is None else size) + data + after
    return start + struct.pack(f"{order}I", 4 + len(body)) + b"WAVE" + body


@pytest.fixture
def read(tmp_path):
    def call(name, content, **choices):
        (tmp_path / name).write_bytes(content)
        return read_capture(tmp_path / name, **choices)

    return call


@pytest.mark.parametrize("width", [1, 2, 3, 4])
@pytest.mark.parametrize("channels", [1, 2])
def test_pcm_of_every_width_as_pythons_wave_writes_it(tmp_path, width, channels):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((channels, width, 222_222, 0, "NONE", ""))
        file.writeframes(pcm(PAIRS[:, :channels], width))
    assert_capture(read_capture(tmp_path / "a.wav"), SAMPLES if channels == 2 else SAMPLES.real, 222_222)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_floats_as_scipy_writes_them(tmp_path, dtype):
    wavfile.write(tmp_path / "no-suffix", 8000, (PAIRS / 128).astype(dtype))
    assert_capture(read_capture(tmp_path / "no-suffix"), rate=8000)


DATA = pcm(PAIRS, 2)
WAVS = {
    "odd chunks around": wav_bytes(DATA, before=b"auxi\3\0\0\0abc\0", after=b"LIST\4\0\0\0INFO"),
    "a tag after it": wav_bytes(DATA) + b"TAG" + bytes(125),
    "extensible": wav_bytes(pcm(PAIRS, 3), 3, tag=0xFFFE, extra=struct.pack("<HHII12x", 22, 24, 3, 1)),
    "big-endian": wav_bytes(pcm(PAIRS, 3, "big"), 3, start=b"RIFX"),
    "48 bits": wav_bytes(pcm(PAIRS, 6), 6),
    "RF64": wav_bytes(
        DATA, start=b"RF64", size=2**32 - 1, before=b"ds64" + struct.pack("<IQQQI", 28, 0, len(DATA), 300, 0)
    ),
}


@pytest.mark.parametrize("name", WAVS)
def test_wav_dialects(read, name):
    assert_capture(read("a.WAV", WAVS[name]), rate=48000)


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 2**32 - 1])
def test_a_wav_that_was_never_closed_is_read_to_its_end(read, size):
    with pytest.warns(InputWarning, match="does not state its length"):
        assert_capture(read("a.wav", wav_bytes(DATA + b"\1", size=size)), rate=48000)


@pytest.mark.parametrize("size", [4, 600, len(DATA) - 4])
def test_samples_past_a_wavs_stated_length_are_read(read, size):
    with pytest.warns(InputWarning, match=f"states {size:,} bytes of samples but holds 1,200"):
        assert_capture(read("a.wav", wav_bytes(DATA[:size]) + DATA[size:]), rate=48000)


def test_bytes_after_a_wavs_metadata_are_told(read):
    with pytest.warns(InputWarning, match="no use of the 1,200 bytes"):
        assert_capture(read("a.wav", WAVS["odd chunks around"] + DATA), rate=48000)


@pytest.mark.parametrize("after", [b"", b"LIST\4\0\0\0INFO"])
def test_a_wavs_length_that_wrapped_at_4_gib(tmp_path, after):
    path = tmp_path / "long.wav"
    with path.open("wb") as stream:
        stream.write(wav_bytes(DATA))
        stream.seek(2**32 - len(DATA), io.SEEK_CUR)  # a hole, which takes no space
        stream.write(DATA + after)
    with pytest.warns(InputWarning, match="holds 4,294,968,496"):
        samples = wav.read_wav(path).samples
    assert len(samples) == 2**30 + 300
    np.testing.assert_array_equal(samples[-300:], SAMPLES)


@pytest.mark.parametrize("gains", [(1, 1), (1, 0), (0, 1)])
def test_audio_saved_as_stereo_is_not_taken_for_iq(read, gains):
    with pytest.warns(InputWarning, match="mono audio"):
        assert_capture(read("a.wav", wav_bytes(pcm(PAIRS[:, :1] * gains, 2))), SAMPLES.real, 48000)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (wav_bytes(DATA)[:-40], "truncated"),
        (wav_bytes(DATA)[:30], "truncated"),
        (wav_bytes(b""), "no samples"),
        (wav_bytes(DATA, channels=4), "4 channels"),
        (wav_bytes(DATA, 1, tag=7), "compressed"),
        (DATA, "no WAV header"),
    ],
)
def test_bad_wavs(read, content, message):
    with pytest.raises(InputError, match=message):
        read("a.wav", content)


def test_eight_bit_iq(read):
    signed, unsigned = PAIRS.astype("i1").tobytes(), pcm(PAIRS, 1)
    assert_capture(read("a.cs8", signed))
    assert_capture(read("a.bin", signed, format="int8"))
    assert_capture(read("a.cu8", unsigned), SAMPLES + (0.5 + 0.5j) / 128)
    with pytest.raises(InputError, match=r"--format TYPE, one of .*int8, uint8"):
        read("a.bin", signed)
    with pytest.warns(InputWarning, match="named as int8"):
        read("a.cs8", signed, format="int16")
    with pytest.warns(InputWarning, match="if it is uint8"):
        read("a.cs8", pcm(PAIRS // 8, 1))


HDF5_LAYOUTS = {
    "complex": SAMPLES,
    "I and Q": (PAIRS / 128).view([("I", "f8"), ("Q", "f8")])[:, 0],
    "imaginary first": (PAIRS[:, ::-1] / 128).copy().view([("im", "f8"), ("re", "f8")])[:, 0],
}


@pytest.mark.parametrize("name", HDF5_LAYOUTS)
def test_hdf5_with_the_rate_nearest_to_the_samples(tmp_path, name):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["sample_rate"] = 1e3
        for group in ("first", "second"):
            file.create_dataset(f"{group}/iq", data=HDF5_LAYOUTS[name], chunks=(64,), compression="gzip")
        file["second/iq"].attrs["Sampling frequency (MHz)"] = 2.5
    with pytest.raises(InputError, match=r"'first.iq', 'second.iq'.*--variable"):
        read_capture(tmp_path / "a.h5")
    assert_capture(read_capture(tmp_path / "a.h5", variable="first.iq", format="mat"), rate=1e3)
    assert_capture(read_capture(tmp_path / "a.h5", variable="/second/iq", format="hdf5"), rate=2.5e6)


@pytest.mark.parametrize("array", [PAIRS / 128, (PAIRS / 128).T, np.asfortranarray(PAIRS / 128)])
def test_two_real_columns_are_i_and_q(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    np.savez_compressed(tmp_path / "a.npz", array)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["iq"], file["time"] = array, np.arange(300)
    for name in ("a.npy", "a.npz", "a.h5"):
        with pytest.warns(InputWarning, match="read as I and Q"):
            assert_capture(read_capture(tmp_path / name))


def save_arrays(path, **arrays):
    if path.suffix == ".h5":
        with h5py.File(path, "w", userblock_size=1024) as file:
            file.update(arrays)
    elif path.suffix == ".mat":
        savemat(path, arrays)
    else:
        np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
@pytest.mark.parametrize(
    ("rates", "taken"),
    [
        ({"symbol_rate": 9600, "sample_rate": 48000}, 48000),
        ({"fs_khz": 48, "baud": 9600}, 48000),
        ({"fs": 48000, "sample_rate": 96000}, None),
        ({"adc_rate": 48000}, None),
        ({"symbol_rate": 9600}, 9600),
    ],
)
def test_any_other_rate_is_told(tmp_path, suffix, rates, taken):
    with pytest.warns(InputWarning) as notes:
        assert_capture(read_capture(save_arrays(tmp_path / f"a{suffix}", rx=SAMPLES, **rates)), rate=taken)
    assert all(name in str(notes[0].message) for name in rates)


CHANNELS = np.outer([1, -1, 1j], SAMPLES)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
@pytest.mark.parametrize("array", [CHANNELS, CHANNELS.T, CHANNELS.T.copy(), CHANNELS[:, None]])
def test_a_row_is_one_channel(tmp_path, suffix, array):
    path = save_arrays(tmp_path / f"a{suffix}", rx=array, re=array.real, im=array.imag)
    for row in (None, -1, 3):
        with pytest.raises(InputError, match=r"3 channel.*--row N, from 0 to 2"):
            read_capture(path, row=row)
    for row in range(3):
        assert_capture(read_capture(path, row=row), CHANNELS[row])
        assert_capture(read_capture(path, variable="re,im", row=row), CHANNELS[row])


def test_only_an_array_has_rows(read):
    with pytest.raises(InputError, match="leave out --row"):
        read("a.wav", wav_bytes(DATA), row=0)


def test_long_names_are_shown_whole(tmp_path):
    names = ["group." * 20 + last for last in "ab"]
    path = save_arrays(tmp_path / "a.h5", **{name.replace(".", "/"): SAMPLES for name in names})
    with pytest.raises(InputError, match=f"'{names[0]}', '{names[1]}'"):
        read_capture(path)


def test_samples_in_a_matlab_cell(tmp_path):
    cell = np.empty(3, object)
    cell[:] = "run 1", SAMPLES, -SAMPLES
    savemat(tmp_path / "v5.mat", {"runs": cell})
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file["#refs#/a"] = np.array([[ord(letter)] for letter in cell[0]], np.uint16)
        file["#refs#/a"].attrs["MATLAB_class"] = np.bytes_("char")
        for name, samples in zip("bc", cell[1:], strict=True):
            file[f"#refs#/{name}"] = samples.view([("real", "f8"), ("imag", "f8")])[None]
        file["runs"] = np.array([[file[f"#refs#/{name}"].ref] for name in "abc"], h5py.ref_dtype)
    for name in ("v5.mat", "v73.mat"):
        with pytest.raises(InputError, match=r"'runs\{2\}', 'runs\{3\}'"):
            read_capture(tmp_path / name)
        assert_capture(read_capture(tmp_path / name, variable="runs{3}"), -SAMPLES)


def test_a_column_of_times_is_not_taken_for_i(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[np.arange(300) / 1e3, SAMPLES.real])
    with pytest.raises(InputError, match="like time"):
        read_capture(tmp_path / "a.npy")


def test_real_samples_open_when_allowed(tmp_path):
    np.savez(tmp_path / "real.npz", audio=SAMPLES.real, fs=8000)
    np.savez(tmp_path / "both.npz", time=np.arange(300), rx=SAMPLES)
    assert_capture(read_capture(tmp_path / "real.npz", allow_real=True), SAMPLES.real, 8000)
    assert_capture(read_capture(tmp_path / "both.npz", allow_real=True))


def core(**fields):
    return {f"core:{key}": value for key, value in fields.items()}


def metadata(captures=({"sample_start": 0},), annotations=(), datatype="ci8", **fields):
    lists = {"captures": [core(**c) for c in captures], "annotations": [core(**a) for a in annotations]}
    return json.dumps({"global": core(datatype=datatype, version="1.2.0", **fields)} | lists).encode()


INT8 = PAIRS.astype("i1").tobytes()


@pytest.mark.parametrize(
    "datatype", ["cf32_be", "cf64_le", "ci32_le", "ci16_be", "cu16_le", "ci8", "cu8", "ri16_le"]
)
def test_sigmf_types_agree_with_the_reference_library(read, tmp_path, datatype):
    sigmf = pytest.importorskip("sigmf")
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    numbers = PAIRS / 128 if kind == "f" else (PAIRS + 128 * (kind == "u")) << bits - 8
    dtype = f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}"
    (tmp_path / "a.sigmf-data").write_bytes(numbers.astype(dtype).tobytes())
    capture = read("a.sigmf-meta", metadata(datatype=datatype), allow_real=True)
    assert_capture(capture, SAMPLES if datatype[0] == "c" else PAIRS.ravel() / 128)
    np.testing.assert_array_equal(capture.samples, sigmf.sigmffile.fromfile(tmp_path / "a").read_samples())


@given(
    st.lists(st.tuples(st.integers(0, 299), st.integers(0, 9)), min_size=1, max_size=5),
    st.sampled_from([0, 5000]),
    st.integers(0, 9),
)
def test_sigmf_headers_trailers_and_offsets_are_skipped(tmp_path_factory, segments, offset, trailing):
    folder = tmp_path_factory.mktemp("sigmf")
    segments = sorted(dict(segments).items())
    data = bytearray(INT8 + b"T" * trailing)
    for start, header in reversed(segments):
        data[2 * start : 2 * start] = b"H" * header
    captures = [{"sample_start": offset + start, "header_bytes": header} for start, header in segments]
    whole = [{"sample_start": offset, "sample_count": 300}]
    (folder / "other.dat").write_bytes(data)
    path = folder / "a.sigmf-meta"
    path.write_bytes(metadata(captures, whole, offset=offset, trailing_bytes=trailing, dataset="other.dat"))
    with warnings.catch_warnings(action="ignore" if len(segments) > 1 else "error", category=InputWarning):
        assert_capture(read_capture(path))
    assert_capture(read_capture(path, variable=str(len(segments))), SAMPLES[segments[-1][0] :])


def test_sigmf_segments_that_were_retuned_are_pointed_out(read, tmp_path):
    (tmp_path / "a.sigmf-data").write_bytes(INT8)
    meta = metadata(
        [{"sample_start": 0, "frequency": 1e9}, {"sample_start": 100, "frequency": 2e9}], offset=7
    )
    with pytest.warns(InputWarning, match="frequency may jump.*--variable N"):
        assert_capture(read("a.sigmf-meta", meta))
    assert_capture(read("a.sigmf-meta", meta, variable="1"), SAMPLES[:100])
    with pytest.raises(InputError, match="from 1 to 2"):
        read("a.sigmf-meta", meta, variable="3")


@pytest.mark.parametrize("start", [300, 5000])
def test_a_sigmf_segment_past_the_end_is_ignored(read, tmp_path, start):
    (tmp_path / "a.sigmf-data").write_bytes(INT8)
    meta = metadata([{"sample_start": 0}, {"sample_start": start, "header_bytes": 7}])
    with pytest.warns(InputWarning, match="ignored 1 capture segment"):
        assert_capture(read("a.sigmf-meta", meta))


@pytest.mark.parametrize(
    ("meta", "message"),
    [
        (metadata(datatype="cf16_le"), "unknown core:datatype 'cf16_le'"),
        (metadata(trailing_bytes=1), "truncated"),
        (metadata(trailing_bytes=1000), "truncated"),
        (metadata(offset=-1), "core:offset"),
        (metadata([{"sample_start": 9}, {"sample_start": 0}]), "out of order"),
        (
            metadata([{"sample_start": 50}], [{"sample_start": 50, "sample_count": 301}], offset=50),
            "truncated",
        ),
        (metadata(dataset="../elsewhere/b.dat"), "no b.dat beside it"),
        (b"[1, 2]", "not SigMF metadata"),
    ],
)
def test_bad_sigmf_metadata(read, tmp_path, meta, message):
    (tmp_path / "a.sigmf-data").write_bytes(INT8)
    with pytest.raises(InputError, match=message):
        read("a.sigmf-meta", meta)


def archive(suffix, files):
    stream = io.BytesIO()
    if suffix == ".zip":
        with zipfile.ZipFile(stream, "w") as zipped:
            for name, content in files.items():
                zipped.writestr(name, content)
        return stream.getvalue()
    with tarfile.open(fileobj=stream, mode=f"w:{suffix[1:]}") as tar:
        for name, content in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            tar.addfile(info, io.BytesIO(content))
    return stream.getvalue()


@pytest.mark.parametrize("suffix", ["", ".gz", ".xz", ".zip"])
def test_an_archive_of_several_recordings_asks_which(read, suffix):
    files = {
        "a/a.sigmf-data": INT8,
        "a/._a.sigmf-meta": b"\0",
        "b/b.sigmf-meta": metadata(datatype="cf32_le", sample_rate=2e6),
        "b/b.sigmf-data": (-SAMPLES).astype("<c8").tobytes(),
        "a/a.sigmf-meta": metadata(sample_rate=1e6),
    }
    name, content = f"two.sigmf{suffix}", archive(suffix, files)
    with pytest.raises(InputError, match=r"2 recordings \('b', 'a'\).*--variable NAME"):
        read(name, content)
    assert_capture(read(name, content, variable="a"), rate=1e6)
    assert_capture(read(name, content, variable="b:1"), -SAMPLES, 2e6)
    with pytest.raises(InputError, match="unknown recording 'c'"):
        read(name, content, variable="c")


def test_sample_files():
    assert len(read_capture(FIXTURES / "offset.sigmf-meta").samples) == 1000
    with pytest.raises(InputError, match="2 recordings"):
        read_capture(FIXTURES / "two_recordings.sigmf")
    for name in "ab":
        assert len(read_capture(FIXTURES / "two_recordings.sigmf", variable=name).samples) == 1000
    after_header = np.fromfile(FIXTURES / "header_bytes.sigmf-data", "<c8", offset=16)
    np.testing.assert_array_equal(read_capture(FIXTURES / "header_bytes.sigmf-meta").samples, after_header)
    qpsk = read_capture(FIXTURES / "qpsk.cs8").samples[:]
    assert len(qpsk) == 2000
    assert np.std(np.abs(qpsk)) < 0.15 * np.mean(np.abs(qpsk))
    assert read_symbols(FIXTURES / "pilots_note.txt") == pytest.approx(
        0.7071 * np.array([1 + 1j, -1 + 1j, 1 - 1j])
    )


@pytest.mark.parametrize(
    "content",
    [
        'I,Q,note\n0.5,1,"a, b"\n0,0,\n-1,-0.5,3\n',
        "I;Q;Comment\n0,5;1;no. 1\n0;0;2 of 3\n-1;-0,5;last\n",
        "label,imag,real\nP 1,1,0.5\nP 2,0,0\nP 3,-0.5,-1\n",
        "Pilots of run 2\n\nn I Q note\n1 0.5 1 first one\n2 0 0\n3 -1 -0.5 slot 7\n",
        "symbol,note\n0.5+1j,a\n0,b\n-1-0.5j,c\n",
    ],
)
def test_pilots_with_a_column_of_notes(tmp_path, content):
    (tmp_path / "pilots.txt").write_text(content)
    assert read_symbols(tmp_path / "pilots.txt").tolist() == [0.5 + 1j, 0, -1 - 0.5j]


def test_unnamed_notes_are_passed_over_aloud_and_hide_no_damage(tmp_path):
    path = tmp_path / "pilots.txt"
    path.write_text("Q,I,source\n1,0.5,slot 1\n0,0\n-0.5,-1,slot 3\n")
    with pytest.warns(InputWarning, match="2 line"):
        assert read_symbols(path).tolist() == [0.5 + 1j, 0, -1 - 0.5j]
    damaged = [
        "I,Q,note\n1,1,a\n1,,3\n",
        "I,Q,note\n0,5,0,5,a\n1,5,1,5,b\n",
        "1,nan\n1,nan\n",
        "1,-1,oops,1\n",
    ]
    for content in damaged:
        path.write_text(content)
        with pytest.raises(InputError, match=r"line \d"):
            read_symbols(path)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("name", ["long.cu8", "long.wav", "long.npy"])
def test_1e8_samples_open_and_stream_in_little_memory(tmp_path, name):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c8", "fortran_order": False, "shape": (10**8,)})
    head, width = {
        ".cu8": (b"", 2),
        ".wav": (wav_bytes(b"", 3, size=6 * 10**8), 6),
        ".npy": (header.getvalue(), 8),
    }[Path(name).suffix]
    with (tmp_path / name).open("wb") as stream:
        stream.write(head + SAMPLES.astype("<c8").tobytes())
        stream.truncate(len(head) + width * 10**8)
    code = (
        "import re, sys; from pnjax.formats.captures.reader import read_capture; "
        "peak = lambda: int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]); "
        "before = peak(); print(len(read_capture(sys.argv[1]).samples), peak() - before)"
    )
    output = subprocess.run([sys.executable, "-c", code, tmp_path / name], check=True, capture_output=True)
    length, kilobytes = map(int, output.stdout.split())
    assert length == 10**8
    assert kilobytes < 100_000


@pytest.mark.parametrize(("name", "rate"), [("meteor_small.wav", 222_222), ("picsat_9k6.wav", 48_000)])
def test_real_wavs_agree_with_scipy(real_files, name, rate):
    numbers = wavfile.read(real_files / name)[1] / 32768
    assert_capture(read_capture(real_files / name), numbers @ [1, 1j] if numbers.ndim == 2 else numbers, rate)


def test_the_real_dvbs2_recording_opens(real_files):
    capture = read_capture(real_files / "dvbs2_32apsk.mat")
    assert (len(capture.samples), capture.sample_rate, capture.is_real) == (136_080, None, False)


def test_a_sigmf_extension_is_passed_over_unless_it_is_required(read, tmp_path):
    (tmp_path / "a.sigmf-data").write_bytes(INT8)
    extension = {"name": "packed", "version": "1.0.0"}
    assert_capture(read("a.sigmf-meta", metadata(extensions=[extension | {"optional": True}])), SAMPLES)
    with pytest.raises(InputError, match="requires the SigMF extension 'packed'"):
        read("a.sigmf-meta", metadata(extensions=[extension | {"optional": False}]))


def test_hdf5_soft_links_are_followed_and_external_ones_named(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["#store/data"], file["rx"], file["again"] = SAMPLES, *map(h5py.SoftLink, ("/#store/data", "/rx"))
        file["circle"], file["dead"] = map(h5py.SoftLink, ("/circle", "/nowhere"))
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["far"], file["near"] = h5py.ExternalLink("a.h5", "/rx"), h5py.SoftLink("/far")
    for variable in (None, "rx", "/again"):
        assert_capture(read_capture(tmp_path / "a.h5", variable=variable), SAMPLES)
    for variable in (None, "near"):
        with pytest.raises(InputError, match=r"'far' as an external link to 'a\.h5'"):
            read_capture(tmp_path / "b.h5", variable=variable)
