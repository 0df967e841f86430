"""Times the LDPC decoder against the `ldpc` package on one core, and a sweep against its own decoding.

    python benchmarks/decoding.py [--frames N] [--only peers|sweep]

All decode the same frames of NR's k = 4224, n = 8448 on the same graph, and stop when the checks hold.
"""

import argparse
import functools
import os

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import numpy as np
import scipy.sparse
from contest import seconds
from scipy.special import expit

import pnjax
from pnjax.device.forms import COMPILER_OPTIONS

K, N, EBN0_DB = 4224, 8448, 1.2
FRAMES_A_TURN = 32


def peer(code, method, schedule, iterations, scale=1.0):
    """The package decodes a syndrome, so it is asked which of the hard decisions are wrong."""
    from ldpc import BpDecoder

    checks, variables = code.structure.graph.lifted()
    matrix = scipy.sparse.csr_matrix((np.ones(len(checks), np.uint8), (checks, variables)))
    options = {"bp_method": method, "schedule": schedule, "ms_scaling_factor": scale}
    decoder = BpDecoder(matrix, error_rate=0.1, max_iter=iterations, input_vector_type="syndrome", **options)

    def decode_one(llrs):
        full = np.zeros(matrix.shape[1])
        full[code.structure.sent] = llrs
        hard = (full < 0).astype(np.uint8)
        decoder.update_channel_probs(expit(-np.abs(full)))
        return (hard ^ decoder.decode(matrix @ hard % 2))[: code.k]

    return lambda llrs: np.array([decode_one(frame) for frame in llrs])


def against_peers(frames):
    code, rng = pnjax.nr_ldpc(K, N), np.random.default_rng(0)
    bits = rng.integers(0, 2, (frames // FRAMES_A_TURN, FRAMES_A_TURN, K))
    variance = 10 ** (-EBN0_DB / 10) / (2 * code.rate)
    sent = 1 - 2 * np.asarray(pnjax.encode(code, bits))
    llrs = (2 * (sent + rng.normal(0, variance**0.5, sent.shape)) / variance).astype(np.float32)
    ours = {
        f"pnjax {rule}, {most} layered": lambda llrs, rule=rule, most=most: (
            pnjax.decode(code, llrs, most, rule).bits
        )
        for rule, most in (("sum-product", 12), ("min-sum", 25))
    }
    theirs = {
        "ldpc sum-product, 20 flooding": peer(code, "product_sum", "parallel", 20),
        "ldpc min-sum 0.75, 50 flooding": peer(code, "minimum_sum", "parallel", 50, 0.75),
    }
    for name, decode in ours.items():
        print(f"{name}: the first call takes {seconds(functools.partial(decode, llrs[0]))[0]:.1f} s")

    contenders = ours | theirs
    times, lost = {name: [] for name in contenders}, dict.fromkeys(contenders, 0)
    for messages, turn in zip(bits, llrs, strict=True):
        for name, decode in contenders.items():
            taken, decided = seconds(functools.partial(decode, turn), at_least=0.1)
            times[name].append(taken)
            lost[name] += int((np.asarray(decided) != messages).any(axis=1).sum())
    for name, own in times.items():
        ratios = [f"{np.median(np.divide(times[other], own)):.0f}×" for other in theirs if name in ours]
        speed = FRAMES_A_TURN * K / np.mean(own) / 1e6
        print(f"{name}: {speed:.3f} Mbit/s, lost {lost[name]} of {bits.size // K}", *ratios)


def against_the_sweep(frames=2048):
    """The decoder alone gets the LLRs that `perfect` hands it in the sweep, and pays for no large result."""
    link = pnjax.coded_link(pnjax.Flicker(1e-3), pnjax.nr_ldpc(K, N, bits_per_symbol=4), "nr-16qam", 40)
    bits = link.constellation.bits

    @functools.partial(jax.jit, compiler_options=COMPILER_OPTIONS)
    def decode_in_cache(groups):
        return jax.lax.map(lambda llrs: pnjax.decode(link.code, llrs).iterations, groups)

    for snr_db in (5.75, 6.0, 6.25):
        sent = pnjax.transmit_coded(jax.random.key(0), link, snr_db, 256)
        samples = np.asarray(sent.received * np.exp(-1j * sent.phase))[:, ~link.pilot_mask, None]
        weights = np.exp(-(np.abs(samples - link.constellation.points) ** 2) / float(sent.noise_variance))
        llrs = np.log(weights @ (1 - bits) / (weights @ bits)).reshape(-1, N).astype(np.float32)
        decode = functools.partial(decode_in_cache, jax.device_put(llrs.reshape(-1, 16, N)))
        sweep = functools.partial(pnjax.run_sweep, link, "perfect", snr_db, blocks=frames, turbo=1)
        (row,), _ = sweep(), decode()
        ratios = [seconds(sweep)[0] / frames / (seconds(decode, 0.5)[0] / len(llrs)) for _ in range(3)]
        print(f"at {snr_db} dB, FER {row.fer:.3f}: a sweep takes {np.median(ratios):.2f} times its decoding")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=256)
    parser.add_argument("--only", choices=("peers", "sweep"))
    arguments = parser.parse_args()
    if arguments.only != "sweep":
        against_peers(arguments.frames)
    if arguments.only != "peers":
        against_the_sweep()
