"""The races. In each, pnjax comes first, and every contender sees the same blocks."""

import functools

import jax
import numpy as np
import peers
import scipy_loop
from contest import CORES, Contender, Workers, on_every_device, vmapped, vmapped_on_each_core

import pnjax
from pnjax.experiments.registry import experiment_for
from pnjax.experiments.runner import Simulator

OSCILLATOR = pnjax.Flicker(variance=1e-3, cutoff=1e-6)
LINK = pnjax.Link(OSCILLATOR, pnjax.qam(16), pnjax.uniform_pilots(101, 20))
SNR_DB = 16.0
WINDOW, TEST_PHASES = 21, 64


def _draw(link, count):
    return jax.tree.map(np.asarray, pnjax.transmit(jax.random.key(0), link, SNR_DB, count))


def _mse(blocks, phase, symmetry=1):
    error = np.angle(np.exp(1j * symmetry * (np.asarray(phase) - blocks.phase))) / symmetry
    return f"MSE {np.mean(error**2):.3e}"


def _ours(name, function, quality, *arrays):
    """Every output of the public call is computed, LLRs too."""
    return Contender(name, {"every device": on_every_device(function, *arrays)}, quality, len(arrays[0]))


def receivers(count: int, workers: Workers) -> list[Contender]:
    blocks = _draw(LINK, count)
    arrays, variance = (blocks.received, blocks.pilots), float(blocks.noise_variance)

    def ser(decided):
        wrong = np.abs(np.asarray(getattr(decided, "symbols", decided)) - blocks.symbols) > 1e-3
        return f"SER {wrong.sum() / count / LINK.num_data:.3e}"

    def ours(name, estimator):
        return _ours(name, lambda *block: pnjax.receive(estimator, LINK, *block, variance), ser, *arrays)

    def plain_call():
        return pnjax.receive(pnjax.MAP(), LINK, *arrays, variance)

    model = (
        scipy_loop.prior_precision(OSCILLATOR.acf(100)),
        LINK.constellation.levels,
        LINK.pilot_mask,
        variance,
    )
    doubles = [array.astype(complex) for array in arrays]
    loop = functools.partial(scipy_loop.receive, *model)
    threaded = {f"{n} BLAS threads": functools.partial(loop, n, *doubles) for n in sorted({1, len(CORES)})}
    pooled = {"a process a core": workers.sharing(functools.partial(loop, 1), *doubles)}
    dense = functools.partial(peers.dense_receiver, *model), *arrays
    return [
        ours("pnjax MAP", pnjax.MAP()),
        Contender("pnjax MAP, a plain call", {"a thread a core": plain_call}, ser, count),
        ours("pnjax EP", pnjax.EP()),
        Contender("SciPy Cholesky loop", threaded, ser, count, 60),
        Contender("SciPy loop, a process a core", pooled, ser, count, 60),
        Contender("jit(vmap) dense Cholesky", vmapped(*dense), ser, count, 100),
        Contender("jit(vmap), a process a core", vmapped_on_each_core(workers, *dense), ser, count, 100),
    ]


def smoothers(count: int, workers: Workers, order: int, target: float) -> list[Contender]:
    blocks = _draw(LINK, count)
    arrays, variance = (blocks.received, blocks.symbols), float(blocks.noise_variance)
    peer = functools.partial(peers.dynamax_smoother, OSCILLATOR.acf(order + 1), variance)

    def smooth(*block):
        return pnjax.estimate(pnjax.EKS(order), OSCILLATOR, *block, variance)

    return [
        _ours(f"pnjax EKS({order})", smooth, lambda fit: _mse(blocks, fit.phase), *arrays),
        Contender(
            f"dynamax EKS({order})",
            vmapped(peer, *arrays) | vmapped_on_each_core(workers, peer, *arrays),
            lambda p: _mse(blocks, p),
            count,
            target,
        ),
    ]


def searches(count: int, workers: Workers) -> list[Contender]:
    link = pnjax.Link(OSCILLATOR, LINK.constellation, np.zeros(101, bool))
    blocks, estimator = _draw(link, count), pnjax.BPS(WINDOW, TEST_PHASES)
    peer = functools.partial(peers.opticommpy_search, link.constellation.points, WINDOW, TEST_PHASES)
    settings = {
        "one process": lambda: peer(blocks.received),
        "a process a core": workers.sharing(peer, blocks.received),
    }

    def search(received):
        return pnjax.receive(estimator, link, received, 0 * received, blocks.noise_variance)

    return [
        _ours("pnjax BPS", search, lambda out: _mse(blocks, out.phase, 4), blocks.received),
        Contender("OptiCommPy bps", settings, lambda phase: _mse(blocks, phase, 4), count, 3),
    ]


def _sweep(name, link, estimator, count, rounds=3):
    simulator = Simulator(experiment_for(link, estimator, rounds=rounds))

    def run():
        return simulator.counts(0, SNR_DB, range(count))["symbol_errors"]

    return Contender(name, {"every device": run}, lambda n: f"SER {n.mean() / link.num_data:.3e}", count)


def sweep_and_floor(count: int) -> list[Contender]:
    """The floor comes first here, so the sweep's ratio is its multiple of the floor."""
    keys = jax.random.key_data(jax.random.split(jax.random.key(0), count))

    def normals(size):
        # One sum of the draws keeps them from being optimised away or written out.
        def chunk(key):
            return jax.random.normal(key, (3 * LINK.block_length, size)).sum(axis=0)

        return on_every_device(lambda keys: jax.lax.map(chunk, keys[::size]), keys)

    settings = {f"every device, chunks of {size}": normals(size) for size in (64, 256, 1024)}
    floor = Contender("3K normal numbers", settings, lambda sums: f"variance {np.var(sums) / 303:.2f}", count)
    return [floor, _sweep("pnjax MAP sweep", LINK, pnjax.MAP(), count)]


def _bpsk(key, snr_db):
    bit_key, noise_key = jax.random.split(key)
    bits = jax.random.bernoulli(bit_key, shape=(LINK.block_length,))
    noise = jax.random.normal(noise_key, bits.shape) * (10 ** (-snr_db / 10) / 2) ** 0.5
    return bits, 1 - 2 * bits + noise < 0


def own_link(count: int) -> list[Contender]:
    """The hand-written loop comes first, so the other's ratio is what a whole `run_experiment` call costs."""

    def errors(number):
        sent, decided = _bpsk(jax.random.fold_in(jax.random.key(0), number), 4.0)
        return (sent != decided).sum()

    def by_hand(size):
        batch = jax.jit(lambda first: jax.vmap(errors)(first + np.arange(size)).sum())
        return lambda: sum(map(int, [batch(first) for first in range(0, count, size)]))

    def ber(total):
        return f"BER {total / count / LINK.block_length:.3e}"

    loops = {f"batches of {size}": by_hand(size) for size in (256, 4096, 8192, 32768)}
    ours = {"every device": lambda: pnjax.run_experiment(_bpsk, 4, blocks=count)[0].symbol_errors}
    return [
        Contender("jit(vmap) loop", loops, ber, count),
        Contender("pnjax run_experiment", ours, ber, count),
    ]
