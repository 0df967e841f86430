import json
import pickle
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit

import pnjax
from pnjax.codes.mapping import Mapping
from pnjax.codes.specs import parse_code, parse_decoder
from pnjax.device.target import Target, aimed_at
from pnjax.estimators.registry import ESTIMATORS, parse_estimator
from pnjax.experiments.coded import Coded
from pnjax.experiments.registry import rebuilt
from pnjax.inference.symbol_priors import as_table, decoder_prior
from pnjax.model.description import describe
from pnjax.numerics import random
from pnjax.receiver.turbo.feedback import agreement, next_prior
from pnjax.receiver.turbo.schedule import Outcome, Progress, Schedule, Turbo
from tests.codes.known import gallager, noisy_llrs
from tests.sweep.test_batch import cuda_problems, for_cuda

LINK = parse_code("nr:k=240,n=480", None).link(pnjax.Wiener(2e-3), "nr-16qam", 30)
KEY, FLOAT32 = jax.random.key(0), np.dtype("float32")


class Window(pnjax.Estimator):
    """A user's own: the angle of the evidence under a triangular window."""

    def estimate(self, prepared, evidence, previous):
        places = np.arange(len(evidence.real))
        window = np.maximum(31 - np.abs(places[:, None] - places), 0).astype(np.float32)
        return jnp.angle(window @ evidence.phasor)


def count_tile(model, count=8):
    return model.count(random.block_keys(random.key_words(KEY), random.block_words(0), jnp.arange(count)))


@pytest.fixture(scope="module")
def sent():
    return pnjax.transmit_coded(KEY, LINK, 8.0, 96)


@pytest.fixture(scope="module")
def iterated(sent):
    return pnjax.receive_coded(Window(), LINK, sent.received, sent.pilots, sent.noise_variance, rounds=1)


def test_a_block_carries_its_codeword_in_the_standards_labels(sent):
    data, pilots = ~LINK.pilot_mask, np.asarray(sent.pilots)
    assert LINK.block_length == 125 and np.array_equal(sent.codeword, pnjax.encode(LINK.code, sent.bits))
    assert np.array_equal(LINK.constellation.bits[sent.labels][:, data].reshape(96, -1), sent.codeword)
    assert np.asarray(sent.symbols)[:, data] == pytest.approx(LINK.constellation.points[sent.labels][:, data])
    assert (
        np.abs(pilots) == pytest.approx(np.tile(1.0 * LINK.pilot_mask, (96, 1)))
        and len(set(pilots[:, 0])) == 4
    )
    assert np.mean(sent.bits) == pytest.approx(0.5, abs=4 * 0.5 / sent.bits.size**0.5)
    noise = sent.received - sent.symbols * np.exp(1j * sent.phase)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(10**-0.8, rel=4 / noise.size**0.5)


@pytest.mark.parametrize("name", ["nr-64qam", "dvbs2-qpsk", "dvbs2-16apsk-3/4", "16qam"])
def test_a_points_prior_is_the_product_of_its_bits(name):
    link = pnjax.coded_link(pnjax.Wiener(), pnjax.nr_ldpc(6, 12), name, None)
    mapping, llrs = Mapping.of(link), np.linspace(-3, 4, 12, dtype=np.float32)
    expected = expit((1 - 2 * link.constellation.bits[:, None]) * llrs[link.bit_order]).prod(axis=-1)
    same = np.abs(mapping.link.constellation.points[:, None] - link.constellation.points).argmin(axis=1)
    points = mapping.link.constellation
    table = jax.jit(lambda llrs: as_table(points, decoder_prior(points, mapping.label_llrs(llrs))))(
        llrs[:, None]
    )
    assert np.exp(table[..., 0]) == pytest.approx(expected[same], 1e-4)


@pytest.mark.slow
def test_iterating_recovers_frames_that_one_pass_loses(sent, iterated):
    right, passes = np.asarray((iterated.bits == sent.bits).all(axis=1)), np.asarray(iterated.passes)
    assert np.array_equal(iterated.converged, right) and (passes[~right] == 8).all()
    assert (right & (passes > 1)).sum() >= 5 and (passes == 1).sum() >= 30


@pytest.mark.slow
def test_a_frame_owes_nothing_to_its_neighbours(sent, iterated):
    again = pnjax.receive_coded(
        Window(), LINK, sent.received[::-1], sent.pilots[::-1], sent.noise_variance, rounds=1
    )
    assert np.array_equal(again.iterations[::-1], iterated.iterations)


def test_true_llrs_agree_and_a_slipped_segment_gets_the_llrs_of_its_own_erasure():
    link = pnjax.coded_link(pnjax.Wiener(), pnjax.ldpc_code(gallager(2400)), "bpsk", None)
    mapping, passes = Mapping.of(link), np.zeros(3, int)
    llrs = np.tile(noisy_llrs(np.zeros(2400), -3), (3, 1))
    llrs[1:, 600:900] *= -1  # the third of eight segments
    llrs[2, 600:900] *= 2
    decoded = pnjax.decode(link.code, llrs).llrs
    scores = agreement(llrs, decoded - llrs)
    assert scores[0] == pytest.approx(1, abs=0.15) and scores[1] < 0.7
    prior = np.asarray(jax.jit(next_prior)(mapping, pnjax.Decoder(), llrs, decoded, passes, passes == 0))
    assert prior[0] == pytest.approx(np.asarray(decoded - llrs)[0])
    assert np.array_equal(prior[1, 600:900], prior[2, 600:900]) and prior[1, 600:900].mean() > 0


def test_only_unfinished_frames_take_another_pass():
    needs, groups = np.array([1, 3, 1, 1, 2, 1, 1, 1, 1, 3, 2]), []

    def step(numbers, wanted, before):
        jax.debug.callback(
            lambda *both: groups.append(np.compress(*both).tolist()), wanted, numbers, ordered=True
        )
        passes = jnp.ones_like(numbers) + (before.progress.passes if before else 0)
        return Outcome(
            Progress(numbers, passes, passes, ~wanted | (passes >= jnp.asarray(needs)[numbers])),
            numbers,
        )

    outcome = Schedule(Turbo(), 3, 3, 4).in_passes(step, 11)
    assert outcome.progress.passes.tolist() == needs.tolist() and outcome.kept.tolist() == list(range(11))
    assert groups[4:] == [[1, 4, 9], [10], [1, 9]]


@pytest.mark.slow
def test_a_tile_counts_what_the_public_calls_give():
    counts, sent = (
        types.SimpleNamespace(
            **jax.jit(count_tile, static_argnums=1)(Coded(LINK, pnjax.SPA()).prepare(8.0).model, 32)
        ),
        pnjax.transmit_coded(KEY, LINK, 8.0, 32),
    )
    out = pnjax.receive_coded(pnjax.SPA(), LINK, sent.received, sent.pilots, sent.noise_variance)
    plain = pnjax.receive(pnjax.SPA(), LINK, sent.received, sent.pilots, sent.noise_variance)
    assert np.array_equal(counts.frame_errors, (out.bits != sent.bits).any(axis=1))
    assert np.array_equal(counts.passes, out.passes) and counts.passes.max() > 1
    assert np.array_equal(counts.symbol_errors, (plain.labels != sent.labels).sum(axis=1))


@pytest.mark.slow
def test_under_jit_a_bad_frame_is_flagged_alone(sent):
    receive = jax.jit(
        lambda received: pnjax.receive_coded(Window(), LINK, received, sent.pilots, 10**-0.8, rounds=1)
    )
    out = receive(sent.received.at[0, 5].set(np.nan))
    assert out.valid.tolist() == [False] + [True] * 95 and not out.converged[0] and not out.llrs[0].any()
    assert np.array_equal(out.llrs[1:], receive(sent.received).llrs[1:])


@pytest.mark.slow
def test_scrambled_dvbs2_frames_decode_from_the_standards_pilots(float64):
    link = pnjax.dvbs2_link(pnjax.Wiener(1e-6), "32apsk-3/4", "short")
    sent = pnjax.transmit_coded(KEY, link, 14.0, 3)
    assert np.asarray(sent.pilots[0]) == pytest.approx(link.known_symbols * link.scrambling)
    out = pnjax.receive_coded(pnjax.SPA(), link, sent.received, None, sent.noise_variance, 2, rounds=1)
    assert out.converged.all() and np.array_equal(out.bits, sent.bits) and out.phase.dtype == np.float64


@pytest.mark.parametrize(
    "name", [name if name == "perfect" else pytest.param(name, marks=pytest.mark.slow) for name in ESTIMATORS]
)
def test_the_tile_of_every_estimator_lowers_cleanly_for_cuda(name):
    with aimed_at(Target("gpu")):
        text = for_cuda(jax.jit(count_tile), Coded(LINK, parse_estimator(name)).prepare(10.0).model)
    assert cuda_problems(text) == [] and "xla_cpu_small_call" not in text


@pytest.mark.parametrize(
    "spec",
    ["nr:k=100,n=240,rv=3", "dvbs2:modcod=16APSK-3/4,frame=short,pilots=false", "dvbs2:rate=1/2", "a.alist"],
)
def test_a_link_survives_its_description_and_a_pickle(spec):
    link = parse_code(spec, lambda path: pnjax.ldpc_code(gallager(24))).link(pnjax.Wiener(), "nr-qpsk", 10)
    assert rebuilt(json.loads(json.dumps(describe(link)))) == link == pickle.loads(pickle.dumps(link))


def test_the_stored_descriptions_keep_their_names():
    nr = {"message_bits": 240, "sent_bits": 480, "rv": 0, "bits_per_symbol": 4, "base_graph": 2}
    assert describe(LINK)["code"] == {"kind": "NRCode", **nr}
    decoder = {"rule": "min-sum", "iterations": 9, "scale": 0.75, "offset": 0, "early_stop": True}
    assert describe(parse_decoder("min-sum:iterations=9,scale=0.75")) == {"kind": "Decoder", **decoder}


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (
            lambda: pnjax.coded_link(pnjax.Wiener(), pnjax.nr_ldpc(50, 100), "64qam", 10),
            "6 bits a symbol do not",
        ),
        (lambda: pnjax.coded_link(pnjax.Wiener(), LINK.code, "nr-qpsk", 10), "bits_per_symbol=2"),
        (lambda: pnjax.coded_link(pnjax.Wiener(), LINK.code, [1, -1, 1j], 10), "power of 2"),
        (lambda: pnjax.coded_link(pnjax.Wiener(), LINK.code, "16qam", 1), "pilot spacing"),
        (lambda: pnjax.coded_link(pnjax.Wiener(), LINK.code, "16qam", [True, False]), "fills 120 symbols"),
        (lambda: parse_code("turbo:k=1", None), "unknown code"),
        (lambda: parse_code("nr:k=100", None), "nr:k=4224,n=8448"),
        (lambda: parse_code("nr:k=1e2,n=200", None), "whole number"),
        (lambda: parse_code("dvbs2:rate=1/2,modcod=4", None), "the code alone"),
        (lambda: pnjax.receive_coded(Window(), LINK, np.ones(125), None, 0.1), "give them"),
        (lambda: pnjax.receive_coded(Window(), LINK, np.ones(120), None, 0.1), "125"),
        (lambda: pnjax.receive_coded(Window(), LINK, np.ones(125), np.ones(125), 0.1, 0), "passes"),
        (
            lambda: pnjax.receive_coded(parse_estimator("perfect"), LINK, np.ones(125), np.ones(125), 0.1),
            "only in",
        ),
        (lambda: pnjax.transmit_coded(KEY, LINK.code, 10.0), "coded_link"),
    ],
)
def test_what_cannot_work_is_refused(call, cause):
    with pytest.raises(pnjax.InputError, match=cause):
        call()
