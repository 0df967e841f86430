"""A user's own link, as a function."""

import math
import multiprocessing
import os
import signal

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import erfc

import pnjax
from pnjax.device.launches import Placement
from pnjax.experiments.runner import Simulator
from pnjax.experiments.trial import Trial
from pnjax.sweep import run as sweeping
from pnjax.sweep.runners.cluster import local_cluster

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


def test_a_trial_that_calls_lapack_keeps_to_one_thread():
    def solving(key, snr_db):
        solved = jnp.linalg.solve(jax.random.normal(key, (4, 4)), jnp.ones(4))
        return solved > 0, solved > snr_db

    runners = [Simulator(Trial(function), Placement(threads=2)) for function in (solving, bpsk)]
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
        (
            lambda key, snr_db: (np.zeros(8, int), np.random.default_rng().integers(0, 2, 8)),
            "does not use its key",
        ),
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
