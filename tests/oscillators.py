"""Oscillators as synthesisers make them: four that are hard on a receiver, and seeded random ones."""

import numpy as np

import pnjax
from pnjax.model.standards import STANDARDS, standard


def table(text, symbol_rate):
    """From `kHz:dBc, ...`."""
    offsets, levels = np.array([point.split(":") for point in text.split(",")], float).T
    return pnjax.Measured(1e3 * offsets, levels, symbol_rate)


SPUR = table("1:-90,29.9:-100,30:-42,30.1:-100,1000:-125", 1e6)
SHARP_PEAK = table("1:-85,100:-85,200:-76,300:-88,1000:-115,10000:-140", 2e6)
MILD_PEAK = table("1:-86,100:-86,200:-82,400:-96,1000:-112,10000:-140", 4e6)
FLAT_LOOP = table("1:-86,200:-86,2000:-126,10000:-140", 4e6)
HARD = {"spur": SPUR, "sharp peak": SHARP_PEAK, "mild peak": MILD_PEAK, "flat loop": FLAT_LOOP}


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _loop(rng):
    """A second-order loop of any damping, perhaps with a filter that steepens it, and 0 to 5 spurs."""
    natural, damping = _log_uniform(rng, 1e-3, 0.15), _log_uniform(rng, 0.05, 2)
    offsets = np.geomspace(1e-5, 0.5, 400)
    s = 1j * offsets / natural
    power = np.abs((1 + 2 * damping * s) / (1 + 2 * damping * s + s**2)) ** 2
    power = power / (1 + (offsets / (natural * rng.uniform(1.5, 6))) ** 2) ** rng.integers(4)
    levels = 10 * np.log10(power / np.trapezoid(power, offsets))
    for _ in range(rng.integers(6)):
        centre, share = _log_uniform(rng, 2e-3, 0.45), _log_uniform(rng, 1e-3, 1)
        width = centre * _log_uniform(rng, 1e-4, 1e-2)
        edges = centre + width * np.array([-1, 0, 1])
        around = np.interp(edges, offsets, levels)
        around[1] = max(around[1], 10 * np.log10(5 * share / width))
        outside = np.abs(offsets - centre) > width
        offsets, levels = np.append(offsets[outside], edges), np.append(levels[outside], around)
        offsets, levels = np.sort(offsets), levels[np.argsort(offsets)]
    return pnjax.Measured(offsets, levels, 1.0)


def random_oscillator(seed, spread=1e-3):
    """Scaled so that its increments have a variance of 0.03 to 1 times `spread`, or its loop's phase 10."""
    rng = np.random.default_rng(seed)
    level = spread * _log_uniform(rng, 0.03, 1)
    if seed % 4 == 3:
        source = standard(list(STANDARDS)[seed // 4 % len(STANDARDS)], _log_uniform(rng, 1e6, 2e8))
        return source * (level / source.acf(1)[0])
    loop = _loop(rng)
    oscillator = loop * min(level / loop.acf(1)[0], 10 * level)
    if rng.random() < 0.7:
        oscillator += pnjax.PowerLaw(k0=level * _log_uniform(rng, 1e-4, 0.3))
    if rng.random() < 0.5:
        oscillator += pnjax.Flicker(level * _log_uniform(rng, 1e-4, 0.3))
    return oscillator
