import hashlib

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnjax
from pnjax.codes.dvbs2_frames import Mode, header_bits, header_symbols
from tests.codes.known import gallager, matrix_of, message, table, unpacked, vectors


def dvbs2_codeword(vector):
    _, frame, rate = vector["label"].split()
    bits = np.concatenate([unpacked(vector["message"], vector["kbch"]), unpacked(vector["bch_parity"])])
    parity = unpacked(vector["ldpc_parity"], vector["n"] - vector["k"])
    return pnjax.dvbs2_ldpc(rate.replace("_", "/"), frame), np.concatenate([bits[: vector["k"]], parity])


@pytest.mark.parametrize(
    ("label", "k", "n", "rv", "bits_per_symbol", "digest"),
    [
        ("nr bg1 k4000", 4000, 6000, 3, 4, "edd65be8a078aba8"),
        ("nr bg2 k800", 800, 6000, 0, 2, "1d5dd5ac36fd7a70"),
    ],
)
def test_nr_codewords_are_those_of_other_encoders(label, k, n, rv, bits_per_symbol, digest):
    codeword = pnjax.encode(pnjax.nr_ldpc(k, n, rv, bits_per_symbol), message(label, k))
    assert hashlib.sha256(np.packbits(codeword)).hexdigest().startswith(digest)


@pytest.mark.parametrize(
    ("label", "bch_parity", "digest"),
    [
        ("dvbs2 short 2_3", "3d61e581f8fd2da162921baa950714811902b1688e", "021b24ae9262350f"),
        ("dvbs2 normal 1_2", "64aa6f43c4546e4da24ec2e0790fdbc613f1624d488b7dab", "24260bedde0f336e"),
        ("dvbs2 normal 9_10", "7ac3f0038f46e4113836ceb7f9173211", "70b17ed22b94e643"),
    ],
)
def test_dvbs2_parities_are_those_of_gnu_radio(label, bch_parity, digest):
    _, frame, rate = label.split()
    code, outer = pnjax.dvbs2_ldpc(rate.replace("_", "/"), frame), unpacked(bch_parity)
    codeword = pnjax.encode(code, np.concatenate([message(label, code.k - len(outer)), outer]))
    assert hashlib.sha256(np.packbits(codeword[code.k :])).hexdigest().startswith(digest)


@pytest.mark.parametrize(
    ("payload", "n", "graph"),
    [(292, 384, 2), (293, 384, 1), (3824, 7680, 2), (3824, 5000, 1), (3832, 7680, 1)],
)
def test_the_base_graph_follows_the_payload_without_its_crc(payload, n, graph):
    assert pnjax.nr_ldpc(payload + 16, n).base_graph == graph


@pytest.mark.parametrize(
    ("k", "n", "rv"), [(400, 600, 0), (400, 600, 2), (400, 600, 3), (400, 1900, 2), (400, 440, 1)]
)
@pytest.mark.slow
def test_a_code_knows_whether_it_decodes_without_noise(k, n, rv):
    code, bits = pnjax.nr_ldpc(k, n, rv), message("any", k)
    decoded = pnjax.decode(code, 10.0 - 20 * pnjax.encode(code, bits), 100)
    assert code.structure.decodes_without_noise() == bool((decoded.message_llrs != 0).all())


@pytest.mark.slow
def test_every_nr_vector():
    for vector in vectors("nr"):
        code = pnjax.nr_ldpc(vector["k"], vector["n"], vector["rv"], vector["qm"], base_graph=vector["bg"])
        assert (code.lifting, len(code.structure.fillers)) == (vector["z"], vector["fillers"])
        codeword = pnjax.encode(code, unpacked(vector["message"], code.k))
        assert np.array_equal(codeword, unpacked(vector["codeword"], code.n)), vector["label"]


@pytest.mark.slow
def test_every_dvbs2_vector():
    for code, codeword in map(dvbs2_codeword, vectors("dvbs2_fec")):
        assert np.array_equal(pnjax.encode(code, codeword[: code.k]), codeword), code.name


def test_every_dvbs2_frame():
    codewords = {vector["label"]: dvbs2_codeword(vector)[1] for vector in vectors("dvbs2_fec")}
    for vector in vectors("dvbs2_frames"):
        frame = vector["codeword"].split()[1]
        link = pnjax.dvbs2_link(pnjax.Wiener(), vector["modcod"], frame)
        assert (link.num_data, link.block_length) == (vector["data_symbols"], vector["frame_symbols"])
        assert (
            "".join(map(str, header_bits(vector["modcod"], frame == "short", True))) == vector["header_bits"]
        )
        bits = codewords[vector["codeword"]][link.bit_order]
        labels = (bits @ 2 ** np.arange(bits.shape[1])[::-1]).astype(np.uint8)
        assert hashlib.sha256(labels.tobytes()).hexdigest() == vector["labels_sha256"]
        first = link.constellation.points[labels[:4]] * link.scrambling[90:94]
        assert np.stack([first.real, first.imag], axis=1) == pytest.approx(
            np.array(vector["frame_90_to_93"]), abs=1e-5
        )


def test_the_modcods_have_the_standards_numbers_and_sizes():
    for number, modulation, rate, *_ in table("dvbs2/modcods.txt"):
        assert Mode(f"{modulation} {rate}").number == int(number)
    for frame, rate, _, k, _, n, _ in table("dvbs2/fec.txt"):
        code = pnjax.dvbs2_ldpc(rate, frame)
        assert (code.k, code.n) == (int(k), int(n))


def test_a_frame_has_its_header_pilots_and_scrambling():
    link = pnjax.dvbs2_link(pnjax.Wiener(), "8psk-2/3", "short")
    runs = np.diff(np.flatnonzero(np.diff(link.pilot_mask, prepend=False, append=True)))
    assert runs.tolist() == [90, 1440, 36, 1440, 36, 1440, 36, 1080]
    assert link.scrambling[89:98] == pytest.approx(1j ** np.array([0, 0, 1, 1, 1, 1, 3, 1, 3]))
    assert np.angle(link.known_symbols[:4], deg=True) == pytest.approx([45, -45, -135, 135])  # bits 0110
    assert pnjax.dvbs2_link(pnjax.Wiener(), "32apsk-3/4", "short", pilots=False).block_length == 3330
    headers = np.array([header_symbols(n, s, p)[26:] for n in range(32) for s in (0, 1) for p in (0, 1)])
    assert np.sort((headers @ headers.conj().T).real, axis=1)[:, -2] == pytest.approx(0)  # biorthogonal


@given(st.integers(1, 8448), st.floats(0.26, 0.95), st.integers(0, 3))
def test_nr_sends_n_bits_of_any_k(k, rate, rv):
    code = pnjax.nr_ldpc(k, int(k / rate) + 1, rv)
    structure = code.structure
    assert (code.k, code.n) == (k, int(k / rate) + 1)
    assert structure.sent.min() >= 2 * code.lifting and not np.isin(structure.sent, structure.fillers).any()
    assert structure.sent.max() < structure.graph.num_columns * code.lifting


def check_variables(code):
    bits = np.random.default_rng(0).integers(0, 2, (code.k, 3), np.uint8)
    variables = np.asarray(jax.jit(code.variables)(bits))
    assert np.array_equal(variables[code.structure.message], bits)
    assert not (matrix_of(code) @ variables % 2).any()


@pytest.mark.slow
@pytest.mark.parametrize("base_graph", [1, 2])
def test_each_set_of_lifting_sizes_encodes(base_graph):
    for lifting in (2, 3, 20, 14, 18, 22, 208, 15):
        k = lifting * (22 if base_graph == 1 else 6 if lifting < 100 else 10)
        code = pnjax.nr_ldpc(k, 66 * lifting, base_graph=base_graph)
        assert code.lifting == lifting
        check_variables(code)


def test_dvbs2_codewords_pass_their_checks():
    check_variables(pnjax.dvbs2_ldpc("3/4", "short"))


def test_an_own_code_with_dependent_checks_encodes():
    matrix = gallager(96)
    code = pnjax.ldpc_code(matrix)
    assert (code.k, code.n) == (50, 96)
    codewords = np.asarray(pnjax.encode(code, np.eye(50, dtype=int)))
    assert not (codewords @ matrix.T % 2).any()
    assert np.array_equal(codewords[:, code.structure.message], np.eye(50))


@given(st.integers(0, 1000), st.integers(1, 9))
def test_k_is_n_less_the_rank(seed, checks):
    matrix = np.random.default_rng(seed).random((checks, 10)) < 0.3
    matrix[0] |= ~matrix.any(axis=0)
    words = np.arange(1024)[:, None] >> np.arange(10) & 1
    assert 2 ** pnjax.ldpc_code(matrix).k == (~(words @ matrix.T % 2).any(axis=1)).sum()


def test_an_own_code_keeps_its_message_first_where_it_can():
    code = pnjax.ldpc_code(matrix_of(pnjax.nr_ldpc(220, 400, base_graph=1)))
    assert np.array_equal(code.structure.message, np.arange(220))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: pnjax.nr_ldpc(9000, 18000), "8,448"),
        (lambda: pnjax.nr_ldpc(1000, 900), "from 1001"),
        (lambda: pnjax.nr_ldpc(4000, 20000), "base graph 2"),
        (lambda: pnjax.nr_ldpc(100, 200, rv=4), "redundancy version"),
        (lambda: pnjax.nr_ldpc(100, 200, bits_per_symbol=6), "n = 198 or 204"),
        (lambda: pnjax.dvbs2_ldpc("9/10", "short"), "short frame '9/10'"),
        (lambda: pnjax.dvbs2_ldpc("1/2", "long"), "normal, short"),
        (lambda: Mode("8psk-1/2"), "unknown MODCOD"),
        (lambda: Mode("1/2"), "unknown MODCOD"),
        (lambda: pnjax.ldpc_code([[1, 2, 0]]), "only 0 and 1"),
        (lambda: pnjax.ldpc_code([1, 1, 0]), "two-dimensional"),
        (lambda: pnjax.ldpc_code([[1, 1, 0]]), "no check holds bit 3"),
        (lambda: pnjax.ldpc_code(np.eye(3)), "no message bit"),
        (lambda: pnjax.encode(pnjax.nr_ldpc(4, 8), [0, 1, 2, 0]), r"neither 0 nor 1 at index \(2,\)"),
        (lambda: pnjax.encode(pnjax.nr_ldpc(4, 8), [0, 1]), r"\(\.\.\., 4\)"),
        (lambda: pnjax.encode("nr", [0, 1]), "expected a code"),
    ],
)
def test_impossible_codes_and_messages_are_refused(build, cause):
    with pytest.raises(pnjax.InputError, match=cause):
        build()
