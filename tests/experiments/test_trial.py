"""A user's own link, as a function."""

import math
import multiprocessing
import os
import random
import signal

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import erfc

import pnjax
from pnjax.device.launches import Placement
from pnjax.device.target import Target, aimed_at
from pnjax.experiments import trial as trials
from pnjax.experiments.runner import Simulator
from pnjax.experiments.trial import Trial
from pnjax.numerics import preparation
from pnjax.sweep import run as sweeping
from pnjax.sweep.runners.cluster import local_cluster
from tests.plain import paper_link

BITS, GAIN = 100, 1.0
SETTINGS = {"blocks": 20_000, "name": "mine"}


def bpsk(key, snr_db):
    bit_key, noise_key = jax.random.split(key)
    bits = jax.random.bernoulli(bit_key, shape=(BITS,))
    noise = jax.random.normal(noise_key, (BITS,)) * jnp.sqrt(10 ** (-snr_db / 10) / 2)
    return bits, GAIN * (1 - 2 * bits) + noise < 0


@pytest.fixture(scope="module")
def rows():
    return pnjax.run_experiment(bpsk, [4, 6], **SETTINGS)


def test_bpsk_meets_its_closed_form(rows):
    for row in rows:
        ber = erfc(10 ** (row.snr_db / 20)) / 2
        fer = 1 - (1 - ber) ** BITS
        assert row.ser == pytest.approx(ber, abs=4 * math.sqrt(ber / row.symbols))
        assert row.fer == pytest.approx(fer, abs=4 * math.sqrt(fer * (1 - fer) / row.blocks))
        assert row.ser_low < row.ser < row.ser_high and (row.estimator, row.symbols, row.mse) == (
            "mine",
            2 * 10**6,
            None,
        )
    assert pnjax.summarize_sweep(rows, 5e-3)[0].snr_db == pytest.approx(5.15, abs=0.1)
    axes = pnjax.plot_sweep(rows, Figure().subplots())
    assert list(axes.containers[0][0].get_ydata()) == [row.ser for row in rows]


def test_a_block_has_the_key_that_the_manual_says():
    (row,) = pnjax.run_experiment(bpsk, 6, blocks=40, seed=7)
    errors = [
        int(np.sum(np.not_equal(*bpsk(jax.random.fold_in(jax.random.key(7), n), 6.0)))) for n in range(40)
    ]
    assert (row.estimator, row.symbol_errors) == ("bpsk", sum(errors))
    assert row.failed_examples == tuple(np.flatnonzero(errors)[:5])


def test_the_stop_rules_read_the_headline():
    by_bits, by_frames = (
        pnjax.run_experiment(bpsk, 0, blocks=10**5, min_errors=200, headline=name)[0]
        for name in ("ser", "fer")
    )
    assert (by_bits.blocks, by_frames.blocks, by_frames.stop) == (64, 256, "errors")


def test_shards_add_up_and_the_command_line_reads_the_folder(rows, tmp_path, cli):
    for number in range(3):
        pnjax.run_experiment(bpsk, [4, 6], shard=(number, 3), out=tmp_path / str(number), **SETTINGS)
    code, out, _ = cli("merge", *(tmp_path / name for name in "012"), "--out", tmp_path / "all")
    assert code == 0 and "FER" in out and pnjax.load_sweep(tmp_path / "all") == rows


def until_killed(out):
    def kill(progress):
        if progress.blocks > 5000:
            os.kill(os.getpid(), signal.SIGKILL)

    sweeping.SAVE_EVERY_SECONDS, sweeping.SAVING_SHARE = 0, math.inf
    pnjax.run_experiment(bpsk, [4, 6], out=out, batch_size=1000, progress=kill, **SETTINGS)


@pytest.mark.slow
def test_a_kill_and_a_cluster_change_no_count(rows, tmp_path):
    victim = multiprocessing.get_context("spawn").Process(target=until_killed, args=(tmp_path,))
    victim.start()
    victim.join()
    assert victim.exitcode == -signal.SIGKILL and 5000 < pnjax.load_sweep(tmp_path)[0].blocks < 20_000
    assert pnjax.run_experiment(bpsk, [4, 6], out=tmp_path, **SETTINGS) == rows
    with local_cluster(1) as client:
        assert pnjax.run_experiment(bpsk, [4, 6], client=client, **SETTINGS) == rows
        with (
            pytest.MonkeyPatch.context() as patch,
            pytest.raises(pnjax.InputError, match="workers the same code"),
        ):
            patch.setitem(globals(), "GAIN", 0.5)  # the worker imports its own copy of this module
            pnjax.run_experiment(bpsk, 4, client=client, **SETTINGS)


def test_a_changed_global_is_run_as_it_now_is_and_never_pooled(rows, tmp_path, monkeypatch):
    pnjax.run_experiment(bpsk, 4, out=tmp_path, **SETTINGS)
    monkeypatch.setitem(globals(), "GAIN", 0.5)
    with pytest.raises(pnjax.InputError, match="named 'mine': function or constant differs"):
        pnjax.run_experiment(bpsk, 4, out=tmp_path, **SETTINGS)
    (weak,) = pnjax.run_experiment(bpsk, 4, out=tmp_path, blocks=1000, name="weak")
    assert weak.ser > 5 * rows[0].ser and pnjax.load_sweep(tmp_path) == [weak, rows[0]]


def test_the_program_follows_every_constant_and_nothing_else():
    def program(table, oscillator=pnjax.Flicker()):  # noqa: B008
        @jax.jit
        def inner(key):
            return pnjax.draw_phase(key, oscillator, 50)[0] + jnp.asarray(table)[::100] > 0

        return Trial(lambda key, snr_db: (inner(key), jnp.ones(50, bool))).traced.program

    table = np.linspace(0, 1, 5000, dtype=np.float32)
    nudged = np.where(np.arange(5000) == 2500, np.nextafter(table, 2), table)
    assert program(table) == program(table.copy())
    assert len({program(table), program(nudged), program(table, pnjax.Flicker(cutoff=2e-6))}) == 3


def test_a_folder_goes_on_in_the_other_devices_forms(tmp_path):
    def drifting(key, snr_db):
        return jnp.zeros(64, bool), jnp.cos(pnjax.draw_phase(key, pnjax.Wiener(1e-2), 64)[0]) < snr_db

    with aimed_at(Target("gpu", 2**30, busy=2**12)):
        pnjax.run_experiment(drifting, 0, blocks=256, out=tmp_path)
    with aimed_at(Target("cpu")):
        (row,), (whole,) = (
            pnjax.run_experiment(drifting, 0, blocks=512, out=out) for out in (tmp_path, None)
        )
    assert row.symbol_errors == pytest.approx(whole.symbol_errors, abs=2) and row.ser > 0.4


def test_a_trial_that_calls_lapack_keeps_to_one_thread(on_the_cpu):
    def solving(key, snr_db):
        solved = jnp.linalg.solve(jax.random.normal(key, (4, 4)), jnp.ones(4))
        return solved > 0, solved > snr_db

    runners = [Simulator(Trial(function), Placement(jax.devices("cpu"), 2)) for function in (solving, bpsk)]
    assert [runner.granule // runner.programs[0].tile for runner in runners] == [1, 2]


def bits(key):
    return jax.random.bernoulli(key, shape=(8,))


@pytest.mark.parametrize(
    ("trial", "cure"),
    [
        (lambda key, snr_db: (bits(key), np.sqrt(snr_db) > bits(key)), "use jax.numpy"),
        (lambda key, snr_db: (bits(key), math.sqrt(snr_db) > bits(key)), "in place of math"),
        (lambda key, snr_db: (bits(key), bits(key) if snr_db > 3 else ~bits(key)), "jnp.where or lax.cond"),
        (lambda key, snr_db: (bits(key)[bits(key)],) * 2, "shapes must be fixed"),
        (lambda key: (bits(key), bits(key)), r"trial\(key, snr_db\).*argument"),
        (lambda key, snr_db: bits(key), "return sent, decided"),
        (lambda key, snr_db: (bits(key), bits(key) * snr_db), "`decided` is float32"),
        (lambda key, snr_db: (bits(key), bits(key)[:4]), r"\(8,\) and its `decided` \(4,\)"),
        (lambda key, snr_db: (np.zeros(8, int), np.arange(8) > snr_db), "does not use its key"),
        (lambda key, snr_db: (np.zeros(8, int), np.random.default_rng().integers(0, 2, 8)), "not with NumPy"),
        (
            lambda key, snr_db: (bits(key), bits(key) + np.random.default_rng().normal(size=8) > 0),
            "not with NumPy",
        ),
        (lambda key, snr_db: (bits(key), jax.pure_callback(np.invert, bits(key), bits(key))), "pure JAX"),
        ("bpsk", "give a function"),
    ],
)
def test_a_bad_trial_is_told_what_to_change(trial, cure, tmp_path):
    with pytest.raises(pnjax.InputError, match=cure):
        pnjax.run_experiment(trial, 4, blocks=10, out=tmp_path / "new")
    assert not (tmp_path / "new").exists()


def with_noise(draw):
    return lambda key, snr_db: (bits(key), bits(key) + draw() > 0.5)


@pytest.mark.parametrize(
    "draw",
    [
        lambda: np.random.default_rng(0).normal(size=8),
        lambda: np.random.RandomState(0).randn(8),
        lambda: np.random.seed(0) or np.random.randn(8),  # noqa: NPY002
        lambda: stats.norm.rvs(size=8, random_state=0),
        lambda: random.Random(0).gauss(),
    ],
)
def test_seeded_noise_that_is_not_jaxs_is_refused(draw):
    state = str(np.random.get_state())  # noqa: NPY002
    with pytest.raises(pnjax.InputError, match="same in every block"):
        Trial(with_noise(draw))
    assert str(np.random.get_state()) == state  # noqa: NPY002


@pytest.mark.parametrize(
    "within",
    [
        lambda draw: draw(),
        lambda draw: draw()[0].item(),
        lambda draw: jax.jit(draw)(),
        lambda draw: jax.jit(lambda: jax.lax.cond(True, jax.jit(draw), lambda: jnp.zeros(8)))(),
        lambda draw: jax.lax.scan(lambda total, _: (total + jax.jit(draw)(), None), jnp.zeros(8), length=2)[
            0
        ],
        lambda draw: jax.checkpoint(jax.jit(draw))(),
        lambda draw: jax.random.normal(jax.random.key(int(1e6 * draw()[0])), (8,)),
    ],
)
def test_noise_from_a_generator_made_outside_is_refused_however_deep_it_lies(within):
    rng = np.random.default_rng(0)
    with pytest.raises(pnjax.InputError, match="another program each time"):
        Trial(with_noise(lambda: within(lambda: rng.random(8, np.float32)))).describe()


def test_a_trial_is_lowered_once(monkeypatch):
    lowered, digests, fixed = [], trials._digests, jax.random.key(1)
    monkeypatch.setattr(trials, "_digests", lambda *given: lowered.append(1) or digests(*given))
    Trial(with_noise(lambda: jax.random.normal(fixed, (8,)) * np.arange(8))).describe()
    assert len(lowered) == 1


def test_a_table_from_outside_and_pnjaxs_own_draws_are_no_noise():
    table, link = np.random.default_rng(0).normal(size=8), paper_link(length=8, spacing=7)
    pilots = 1.0 * link.pilot_mask
    trial = with_noise(
        lambda: table + pnjax.estimate(pnjax.PLL(), link.oscillator, table + 1j, pilots, 0.1).phase
    )
    assert Trial(trial).describe().readout.columns["symbols"].size == 8


def scaled(carry, noise):
    return carry, 1 + GAIN * noise


@pytest.mark.parametrize(
    "apply", [lambda noise: jax.lax.scan(scaled, 0.0, noise), jax.jit(lambda noise: scaled(0, noise))]
)
def test_a_global_under_a_helper_is_read_as_it_now_is(apply, monkeypatch):
    def trial(key, snr_db):
        return jnp.ones(BITS, bool), apply(jax.random.normal(key, (BITS,)))[1] > 0

    for gain in (1.0, 2.0):
        monkeypatch.setitem(globals(), "GAIN", gain)
        (row,) = pnjax.run_experiment(trial, 0, blocks=1000)
        assert row.ser == pytest.approx(stats.norm.sf(1 / gain), abs=2 / math.sqrt(row.symbols))


def now_and_then(x):
    return jnp.sqrt(3 + x)  # NaN in one sample of 740


@pytest.mark.parametrize(
    "decide",
    [
        lambda x: now_and_then(x) < 0,
        lambda x: (now_and_then(x) < 0) | (x < 0),
        lambda x: now_and_then(x).astype(int) > 5,
        lambda x: jnp.stack([x, now_and_then(x)]).argmax(axis=0) > 0,
        lambda x: jax.lax.scan(lambda last, one: (one, now_and_then(one) < last), 0.0, x)[1],
        lambda x: jax.lax.cond(x[0] > 0, lambda: now_and_then(x) < 0, lambda: x < 0),
        lambda x: jax.lax.while_loop(
            lambda s: s[0] < 1, lambda s: (s[0] + 1, now_and_then(x) < 0), (0, x < 0)
        )[1],
    ],
)
def test_a_decision_on_a_nan_ends_the_sweep_and_is_not_stored(decide, tmp_path):
    with pytest.raises(pnjax.InputError, match="NaN"):
        pnjax.run_experiment(
            lambda key, _: (jnp.zeros(8, bool), decide(jax.random.normal(key, (8,)))),
            0,
            blocks=2000,
            out=tmp_path,
        )
    assert not (tmp_path / "counts.jsonl").exists()


def test_watching_for_nans_changes_no_count_and_passes_those_that_are_masked():
    def trial(key, snr_db):
        x = jax.random.normal(key, (8,)) + jax.random.poisson(key, 0.5, (8,))
        x = jax.checkpoint(lambda x: jax.nn.relu(jnp.where(x > 0, jnp.log(x), x) + 1))(x)
        total, sums = jax.lax.scan(lambda total, one: (total + one * snr_db, total), 0.0, x, reverse=True)
        total = jax.lax.while_loop(lambda total: total > 2, lambda total: total / 2 - x[0], total)
        return jnp.zeros(8, bool), jax.lax.cond(total > 1, lambda: sums > 3, lambda: sums < 3)

    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), np.arange(64))
    errors = jax.jit(jax.vmap(trial, (0, None)))(keys, 1.0)[1].sum()
    assert pnjax.run_experiment(trial, 1, blocks=64)[0].symbol_errors == errors > 100


def test_a_trial_is_the_same_however_pnjaxs_tables_are_rounded(monkeypatch):
    def program(variance):
        oscillator = pnjax.Flicker(cutoff=variance) + pnjax.CarrierOffset(1e-2)
        return Trial(
            lambda key, snr_db: (bits(key), pnjax.draw_phase(key, oscillator, 50)[0, :8] > 0)
        ).traced.program

    def rounded_otherwise(*arguments):
        return jax.tree.map(lambda table: np.nextafter(table, np.inf), exact(*arguments))

    first, exact = program(1e-6), preparation._in_precision
    monkeypatch.setattr(preparation, "_in_precision", rounded_otherwise)
    assert program(1e-6) == first != program(1.0000001e-6)


def test_one_trial_under_two_names_keeps_both(tmp_path):
    for name in ("first", "second"):
        pnjax.run_experiment(bpsk, 4, blocks=64, name=name, out=tmp_path)
    assert {row.estimator: row.blocks for row in pnjax.load_sweep(tmp_path)} == {"first": 64, "second": 64}
