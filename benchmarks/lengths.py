"""How the time a symbol grows with the block length, as ratios to K = 101."""

import functools
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from contest import CORES, Call, seconds

import pnjax
from pnjax.estimators.registry import parse_estimator
from pnjax.experiments.registry import experiment_for
from pnjax.experiments.runner import Simulator

LENGTHS = (101, 501, 601, 2001, 10_001, 100_001)
TARGETS = {"map": 3, "eks:order=6": 2, "ep": 2}
SNR_DB = 16.0
_SYMBOLS_A_CORE = 2**19
_SHORTEST_TURN = 0.3


def _link(length: int) -> pnjax.Link:
    return pnjax.Link(pnjax.Flicker(), pnjax.qam(16), pnjax.uniform_pilots(length, 20))


def sweep(estimator: str, length: int) -> tuple[Call, int]:
    """A launch of whole tiles on every device, and its blocks."""
    simulator = Simulator(experiment_for(_link(length), parse_estimator(estimator)))
    blocks = simulator.granule * max(_SYMBOLS_A_CORE // (simulator.programs[0].tile * length), 1)
    blocks = min(blocks, simulator.capacity)
    return lambda: simulator.launch(0, SNR_DB, range(blocks))(), blocks


def receive(estimator: str, length: int) -> tuple[Call, int]:
    """A plain call on NumPy arrays, and its blocks."""
    link, blocks = _link(length), len(CORES) * max(_SYMBOLS_A_CORE // length, 16)
    sent = jax.tree.map(np.asarray, pnjax.transmit(jax.random.key(0), link, SNR_DB, blocks))
    arrays = sent.received, sent.pilots, sent.noise_variance
    return functools.partial(pnjax.receive, parse_estimator(estimator), link, *arrays), blocks


def growth(work, turns: int) -> dict[str, dict]:
    """For each estimator. A ratio is the median over the turns, in each of which every length runs."""
    rows = {}
    for name, target in TARGETS.items():
        calls, blocks = zip(*(work(name, length) for length in LENGTHS), strict=True)
        with ThreadPoolExecutor(len(CORES)) as pool:  # compiles side by side
            list(pool.map(seconds, calls))
        times = np.array([[seconds(call, _SHORTEST_TURN)[0] for call in calls] for _ in range(turns)])
        times /= np.multiply(blocks, LENGTHS)
        ratios = dict(zip(LENGTHS, np.median(times / times[:, :1], axis=0), strict=True))
        rows[name] = {"ns_per_symbol": 1e9 * np.median(times[:, 0]), "ratios": ratios, "target": target}
    return rows


def show(title: str, rows: dict[str, dict]) -> None:
    lengths = " | ".join(f"{length:,}" for length in LENGTHS[1:])
    print(
        f"\n| {title} | ns a symbol at K = 101 | {lengths} | target |\n" + "|---" * (len(LENGTHS) + 2) + "|"
    )
    for name, row in rows.items():
        ratios = " | ".join(f"{row['ratios'][length]:.2f}" for length in LENGTHS[1:])
        print(f"| `{name}` | {row['ns_per_symbol']:.0f} | {ratios} | {row['target']} |", flush=True)
