import csv
import functools
import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pnjax
from pnjax.codes.code import Code, Graph, Structure
from pnjax.codes.decoding.by_layer import decode_by_layer
from pnjax.codes.decoding.decoder import _on_variables, decode_frames
from pnjax.codes.decoding.rules import Stop, SumProduct
from tests.codes.known import gallager, noisy_llrs, plain_decoder, shared_text

SMALL = pnjax.nr_ldpc(100, 240)


class Awkward(Code):
    """Has DVB-S2's two oddities at a small size: a column met twice in a row, and a missing edge."""

    def _structure(self):
        edges = [(0, 0, 1, 0), (0, 0, 3, 0), (0, 1, 2, 0), (0, 3, 4, 1), (0, 2, 0, 0)]
        edges += [(1, 0, 4, 0), (1, 1, 1, 0), (1, 1, 0, 0), (1, 2, 0, 0), (1, 3, 0, 0)]
        return Structure(Graph.of(5, np.array(edges)), np.arange(10), np.resize(np.arange(1, 20), 23))


def exact_reply(llrs):
    return 2 * np.arctanh(np.tanh(llrs / 2).prod(axis=0))


def offset_reply(llrs, offset=0.5):
    return np.sign(llrs).prod(axis=0) * np.maximum(np.abs(llrs).min(axis=0) - offset, 0)


def by_layer(function, llrs):
    """A derivative takes the decoder's other form, which is also a GPU's."""
    return jax.jvp(function, (llrs,), (llrs,))[0]


@pytest.mark.parametrize(
    ("code", "rule", "reply"),
    [
        (Awkward(), "sum-product", exact_reply),
        (Awkward(), "min-sum", offset_reply),
        (pnjax.ldpc_code(gallager(24)), "sum-product", exact_reply),
    ],
)
def test_both_forms_match_a_plain_decoder(code, rule, reply):
    # Whole quarters are exact in min-sum's 8 bits.
    llrs = np.round(4 * noisy_llrs(np.zeros((5, code.n)), -5)) / 4

    def posteriors(llrs):
        return pnjax.decode(code, llrs, 3, rule, early_stop=False).llrs

    expected = plain_decoder(code, llrs, 3, reply)
    assert np.asarray(posteriors(llrs)) == pytest.approx(expected, abs=5e-3)
    assert np.asarray(by_layer(posteriors, llrs)) == pytest.approx(expected, abs=5e-3)


def test_another_offset_is_not_rounded_to_quarters():
    code = Awkward()
    llrs = np.round(32 * noisy_llrs(np.zeros((5, code.n)), -5)) / 32
    expected = plain_decoder(code, llrs, 3, functools.partial(offset_reply, offset=11 / 32))
    assert (
        pnjax.decode(code, llrs, 3, "min-sum", offset=11 / 32, early_stop=False).llrs.tolist()
        == expected.tolist()
    )


@pytest.mark.parametrize("code", [SMALL, pnjax.dvbs2_ldpc("8/9", "short")], ids=["nr", "dvb-s2"])
def test_full_bytes_overrule_a_sure_channel_and_never_wear_away(code):
    rng = np.random.default_rng(0)
    signs = 1 - 2.0 * np.asarray(pnjax.encode(code, rng.integers(0, 2, (8, code.k))))
    llrs = 15 * signs
    llrs[np.arange(8), rng.integers(code.n, size=8)] *= -1
    out = pnjax.decode(code, llrs, 100, "min-sum", early_stop=False)
    assert out.converged.all() and np.median(out.llrs * signs) > 30 and (out.llrs * signs > 0).all()


@pytest.fixture(scope="module")
def frames():
    bits = np.random.default_rng(1).integers(0, 2, (2, 11, SMALL.k))
    llrs = noisy_llrs(pnjax.encode(SMALL, bits), -2.5)
    return bits, llrs, pnjax.decode(SMALL, llrs)


def test_frames_stop_on_their_own_when_their_checks_hold(frames):
    bits, llrs, out = frames
    right = (out.bits == bits).all(axis=-1)
    assert np.array_equal(out.converged, right) and 0.5 < right.mean() < 1
    assert (out.iterations[~right] == 25).all() and len(set(out.iterations[right].tolist())) > 3
    assert np.array_equal(out.llrs[right] < 0, pnjax.encode(SMALL, bits)[right])
    shuffled = pnjax.decode(SMALL, llrs[:, ::-1])
    assert np.array_equal(shuffled.llrs[:, ::-1], out.llrs)


def test_the_other_form_stops_at_the_same_iterations(frames):
    _, llrs, out = frames
    other = by_layer(lambda llrs: pnjax.decode(SMALL, llrs), llrs)
    assert np.array_equal(other.converged, out.converged) and np.array_equal(other.iterations, out.iterations)


@pytest.mark.parametrize("most", [3, 25])
def test_a_gpus_loops_stop_where_the_cpus_do(most):
    code = pnjax.nr_ldpc(352, 1056, base_graph=1)  # whose first layers are the widest by far
    graph, llrs = code.structure.graph, noisy_llrs(np.zeros((8, 1056), int), -3.5 if most > 3 else 0)
    ours = pnjax.decode(code, llrs, most)
    on_variables = _on_variables(code.structure, llrs.astype(np.float32))
    posteriors, *stops = decode_by_layer(
        graph, SumProduct(), Stop(most, True), on_variables, np.ones(8, bool)
    )
    assert np.array_equal(stops, [ours.iterations, ours.converged]) and ours.converged.any()
    assert np.array_equal(
        posteriors[:, code.structure.message][ours.converged] < 0, ours.bits[ours.converged]
    )


def test_erased_and_certain_bits(frames):
    bits, llrs, _ = frames
    certain = np.where(pnjax.encode(SMALL, bits), -np.inf, np.inf).astype(np.float32)
    assert np.array_equal(pnjax.decode(SMALL, certain).bits, bits)
    assert not pnjax.decode(SMALL, np.zeros_like(llrs)).converged.any()


def test_under_jit_and_vmap_a_nan_flags_its_own_frame_alone(frames):
    _, llrs, out = frames
    spoilt = llrs.copy()
    spoilt[1, 2, 7] = np.nan
    got = jax.jit(jax.vmap(lambda llrs: pnjax.decode(SMALL, llrs)))(spoilt)
    assert np.isfinite(got.llrs).all() and not got.converged[1, 2] and got.iterations[1, 2] == 0
    assert np.array_equal(got.iterations[0], out.iterations[0])


def test_on_a_tree_the_posteriors_and_their_gradient_are_exact():
    matrix = np.array([[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]])
    words = np.array([word for word in itertools.product((0, 1), repeat=5) if not (matrix @ word % 2).any()])
    code, llrs = pnjax.ldpc_code(matrix), jnp.array([0.7, -1.2, 0.0, 2.0, 0.4])

    def exact(llrs):
        weights = jnp.exp(-words @ llrs)
        return jnp.log(weights @ (1 - words) / (weights @ words))

    got = jax.jit(jax.jacrev(lambda llrs: pnjax.decode(code, llrs, 2, early_stop=False).llrs))(llrs)
    assert np.asarray(got) == pytest.approx(np.asarray(jax.jit(jax.jacrev(exact))(llrs)), abs=1e-5)


def test_the_cpu_form_is_one_kernel_that_copies_no_table(on_the_cpu):
    code = pnjax.nr_ldpc(1408, 2816, base_graph=1)
    decode = jax.jit(lambda llrs: decode_frames(code, pnjax.Decoder(), llrs, np.ones(2, bool)))
    lines = decode.lower(np.zeros((2, code.n), np.float32)).compile().as_text().splitlines()
    graph = code.structure.graph
    tables = f"= f32[{len(graph.rows)},64]", f"= f32[{(graph.num_columns + 2) * 64}]"
    assert all(any(table in line for line in lines) for table in tables)
    assert any("jit_run" in line and 'xla_cpu_small_call="true"' in line for line in lines)
    assert not [line for line in lines if " copy(" in line and any(table in line for table in tables)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"llrs": [np.nan] * 240}, r"NaN at index \(0,\)"),
        ({"llrs": np.zeros(100)}, r"\(\.\.\., 240\)"),
        ({"llrs": np.zeros(240, complex)}, "real numbers"),
        ({"llrs": np.zeros(240, np.uint8)}, "no sign"),
        ({"rule": "minsum"}, "did you mean 'min-sum'"),
        ({"iterations": 0}, "iterations"),
        ({"offset": 0.5}, "takes neither"),
        ({"rule": "min-sum", "scale": 2}, "at most 1"),
    ],
)
def test_bad_llrs_and_options_are_refused(options, cause):
    with pytest.raises(pnjax.InputError, match=cause):
        pnjax.decode(SMALL, **{"llrs": np.zeros(240)} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "name", "options", "ebn0_db"),
    [
        (pnjax.nr_ldpc(6144, 12288), "hlayered SPA float32", {}, 1.1),
        (pnjax.nr_ldpc(6144, 12288), "hlayered OMS 0.5 int16 SIMD", {"rule": "min-sum"}, 1.3),
        (
            pnjax.dvbs2_ldpc("3/4", "short"),
            "hlayered NMS 0.750000 float32",
            {"rule": "min-sum", "scale": 0.75},
            2.6,
        ),
    ],
)
def test_the_frame_error_rate_is_within_a_twentieth_of_a_db_of_aff3ct(code, name, options, ebn0_db):
    rows = csv.DictReader(shared_text("aff3ct_curves.csv").splitlines())
    curve = [
        row for row in rows if (row["decoder"], row["k"], row["iterations"]) == (name, str(code.k), "10")
    ]
    snrs, rates = ([float(row[column]) for row in curve] for column in ("ebn0_db", "fer"))
    highest, lowest = np.exp(np.interp([ebn0_db - 0.05, ebn0_db + 0.05], snrs, np.log(rates)))
    bits = np.random.default_rng(0).integers(0, 2, (1024, code.k))
    llrs = noisy_llrs(pnjax.encode(code, bits), ebn0_db + 10 * np.log10(code.rate))
    assert lowest < (pnjax.decode(code, llrs, 10, **options).bits != bits).any(axis=1).mean() < highest


def test_llrs_that_are_mostly_clipped_are_noted_where_that_can_matter():
    code = pnjax.nr_ldpc(240, 480)
    noisy, clean = (noisy_llrs(np.zeros((16, 480), int), snr_db) for snr_db in (-1, 12))
    for llrs in (np.round(8 * noisy).clip(-127, 127).astype(np.int8), 30 * noisy):
        with pytest.warns(pnjax.InputWarning, match="% of the LLRs are clipped"):
            pnjax.decode(code, llrs)
    with warnings.catch_warnings(action="error"):
        assert pnjax.decode(code, clean).converged.all()
