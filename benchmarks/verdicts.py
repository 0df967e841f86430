"""How often `recover` gives the wrong verdict, over seeded captures with two impairments each.

    python -m benchmarks.verdicts [--captures 200] [--first 1000] [--kind NAME]... [--verbose]

A verdict of locked is false if the SER is over 1 % and over three times that of white noise at the true SNR.
The rotation is chosen for each burst only where the result says that it is ambiguous. A capture is good if
its flags are right and `recover` sets out to undo both impairments; every other seed is. The captures are
made with NumPy alone. Aliased offsets, blind inversions, and blind turns or skews by a whole step are left
out, since they are valid captures of other symbols.
"""

import argparse
import collections
import functools
import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import pnjax
from pnjax.model.constellations import parse_modulation, rotational_symmetry

MODULATIONS = ("bpsk", "qpsk", "8psk", "16qam", "dvbs2-16apsk-3/4", "32qam", "dvbs2-32apsk-3/4", "64qam")
MODULATIONS += ("128qam", "256qam")
GOOD = ("dc", "inverted", "echo", "shaped", "bursts", "fading", "leak", "jump", "skew", "gaps", "gain step")
BAD = ("modulation", "modulation", "modulation", "pilots", "no timing", "mistimed", "oversampled", "far echo")
BAD += ("strong echo", "tone", "clipped", "impulses", "rough phase", "oscillator", "blind jump", "image")
BAD += ("frequency step", "dropout", "odd shaping", "lopsided")
WITH_PILOTS = {"inverted", "pilots", "jump"}


def gaussian(rng, length):
    return rng.standard_normal(2 * length).view(complex) / np.sqrt(2)


def awgn_ser(points, shares, noise_variance):
    """Of the best detector, with the noise relative to the mean energy."""
    rng, noise_variance = np.random.default_rng(0), noise_variance * (shares @ np.abs(points) ** 2)
    sent = rng.choice(len(points), 8000, p=shares)
    received = points[sent] + np.sqrt(noise_variance) * gaussian(rng, len(sent))
    scores = np.log(shares) - np.abs(received[:, None] - points) ** 2 / noise_variance
    return np.mean(scores.argmax(axis=1) != sent)


@functools.cache
def half_distance(name):
    points = np.asarray(parse_modulation(name).points)
    return np.sort(np.abs(points[:, None] - points), axis=1)[:, 1].mean() / 2


def filtered(symbols, delays, rolloff=0.35):
    """Raised-cosine pulses, read `delays` of a symbol late."""
    lags = np.arange(-12, 13)
    times = lags + (delays + 0.0 * symbols.real)[:, None] + 1e-6
    pulses = np.sinc(times) * np.cos(np.pi * rolloff * times) / (1 - (2 * rolloff * times) ** 2)
    return np.sum(pulses * symbols[(np.arange(len(symbols))[:, None] - lags) % len(symbols)], axis=1)


@dataclass
class Case:
    kinds: tuple
    sent_as: str
    told: str
    samples: np.ndarray
    symbols: np.ndarray
    """Zero at the pilots and in the gaps."""
    allowed: float
    snr_db: float
    settings: dict = field(default_factory=dict)

    @property
    def is_good(self):
        return set(self.kinds) <= {"clean", *GOOD}


def transmitted(kind, rng, signal, size):
    """`size` is the half distance between points, on which the harm of each impairment depends."""
    length, strength = len(signal), rng.uniform(0.2, 1)
    time, turn = np.arange(length) / length, np.exp(2j * np.pi * rng.random())
    match kind:
        case "echo":
            return signal + min(0.7 * size, 0.2) * strength * turn * np.roll(
                signal, rng.choice([-2, -1, 1, 2, 3])
            )
        case "strong echo" | "far echo":
            echo = 0.9 * strength if kind == "strong echo" else size * strength
            delay = 1 if kind == "strong echo" else rng.integers(20, 200)
            return (signal + echo * turn * np.roll(signal, delay)) / np.hypot(1, echo)
        case "leak":
            return signal + 0.4 * size * strength * (turn + rng.uniform(-0.5, 0.5) * signal.conj())
        case "fading":
            return signal * (
                1 + 0.15 * strength * np.sin(2 * np.pi * (time * rng.uniform(0.3, 1.5) + rng.random()))
            )
        case "skew":
            return filtered(signal.real, 0.15 * strength) + 1j * filtered(signal.imag, -0.15 * strength)
        case "no timing":
            return filtered(signal, (time * rng.choice([1, 5, 100]) + 0.5) % 1 - 0.5)
        case "mistimed":
            return filtered(signal, 0.5 * strength)
        case "oversampled":
            return np.ravel([signal, filtered(signal, 0.5)], "F")[:length]
        case "clipped":
            return signal / np.hypot(1, strength * np.abs(signal)) * np.hypot(1, strength)
        case "dropout":
            is_lost = np.abs(time - rng.random()) < 0.05 * strength
            return np.where(is_lost, gaussian(rng, length), signal)
    return signal


def received(kind, rng, signal, size, symmetry):
    length, strength = len(signal), rng.uniform(0.2, 1)
    time, turn = np.arange(length) / length, np.exp(2j * np.pi * rng.random())
    match kind:
        case "dc":
            return signal + turn * 10 ** rng.uniform(-1.3, 1.2) * np.exp(-time * rng.choice([0, 1, 4]))
        case "inverted":
            return signal.conj()
        case "gain step":
            return signal * 10 ** (-0.5 * strength * (time > rng.uniform(0.2, 0.8)))
        case "tone":
            return signal + size * strength * np.exp(2j * np.pi * rng.uniform(-0.5, 0.5) * length * time)
        case "impulses":
            return signal + 3 * gaussian(rng, length) * (rng.random(length) < 0.05 * strength)
        case "image":
            return signal + size * strength * turn * signal.conj()
        case "jump" | "blind jump":
            angle = rng.uniform(0.25, 0.75) if kind == "blind jump" else rng.uniform(0, symmetry)
            return signal * np.exp(2j * np.pi / symmetry * angle * (time > rng.uniform(0.2, 0.8)))
        case "frequency step":
            return signal * np.exp(0.1j * strength * length * np.maximum(time - rng.uniform(0.2, 0.8), 0))
    return signal


def draw_kinds(seed):
    """The first goes through its list in turn. The second is any that can stand beside it."""
    firsts, seconds = [(BAD, GOOD + BAD), (GOOD, GOOD)][seed % 2]
    first, rng = firsts[seed // 2 % len(firsts)], np.random.default_rng([seed, 15])
    while True:
        kinds = first, str(rng.choice(seconds))
        if len(set(kinds)) == 2 and not ("blind jump" in kinds and WITH_PILOTS & set(kinds)):
            return kinds


def draw_case(seed, kinds=None, modulations=MODULATIONS, lengths=(600, 2000, 6000)):
    rng, kinds = np.random.default_rng([seed, 14]), tuple(kinds or draw_kinds(seed))
    is_shaped = "shaped" in kinds or "odd shaping" in kinds
    dense = [name for name in modulations if name in ("16qam", "64qam", "256qam")]
    name, length = str(rng.choice(dense if is_shaped else modulations)), int(rng.choice(lengths))
    points, size = np.asarray(parse_modulation(name).points), half_distance(name)
    shares = np.exp(-rng.uniform(0.3, 1.8) * np.abs(points) ** 2 * is_shaped)
    if "odd shaping" in kinds:
        shares = 0.05 + np.abs(np.abs(points) ** 2 - 1) ** rng.uniform(1, 3)
    shares /= shares.sum()
    energy = shares @ np.abs(points) ** 2
    # The nearest boundary is from 1.9 to 5 deviations of the noise away: an SER from 10 % to none.
    noise = 2 * (size / rng.uniform(1.9, 5)) ** 2
    symbols, pilots = rng.choice(points, length, p=shares), np.zeros(length, complex)
    is_on, gains = np.ones(length, bool), np.ones(length, complex)
    if "lopsided" in kinds:
        is_run = (np.abs(np.arange(length) / length - rng.random()) < 0.15) & (rng.random(length) < 0.9)
        symbols[is_run] = rng.choice(points)
    if "gaps" in kinds:
        frame = rng.integers(100, 400)
        is_on = np.arange(length) % (frame + rng.integers(2, 30)) < frame
    starts = [0]
    if "bursts" in kinds:
        starts, in_frame, is_on = np.arange(3) * length // 3 + length // 15, is_on, np.zeros(length, bool)
        for start in starts:
            is_on[start : start + length // 4] = in_frame[: length // 4]
            gains[start:] = rng.uniform(1, 2) * np.exp(2j * np.pi * rng.random())
    pattern = rng.choice([0] if "blind jump" in kinds else [1] if WITH_PILOTS & set(kinds) else [0, 1, 2])
    places = [[], np.arange(0, length, 20), np.add.outer(starts, np.arange(24)).ravel()][pattern]
    pilots[places] = np.sqrt(energy) * np.exp(0.5j * np.pi * (rng.integers(4, size=len(places)) + 0.5))
    signal = np.where(pilots != 0, pilots, symbols) * is_on
    for kind in kinds:
        signal = transmitted(kind, rng, signal, size)
    # A Wiener phase whose tracking error is up to about a quarter of the noise's.
    step = min(noise, 0.05) * (
        10 ** rng.uniform(-1, 0.5) if "rough phase" in kinds else 10 ** rng.uniform(-4, -2)
    )
    step = min(noise, 0.05) * 0.02 if "oscillator" in kinds else step
    phase = np.cumsum(np.sqrt(step) * rng.standard_normal(length) + 2 * np.pi * rng.uniform(-0.01, 0.01))
    signal = signal * gains * np.exp(1j * (phase + 2 * np.pi * rng.random()))
    samples = signal + np.sqrt(noise) * gaussian(rng, length)
    for kind in kinds:
        samples = received(kind, rng, samples, size, rotational_symmetry(points))
    samples *= 10 ** rng.uniform(-3, 3)

    settings = {"pilots": pilots / np.sqrt(energy)} if pattern else {}
    if "pilots" in kinds:
        settings["pilots"] = np.roll(pilots, rng.choice([1, 7, 20, 40]))
    if "oscillator" in kinds:
        settings["oscillator"] = pnjax.Wiener(step * 10 ** rng.uniform(-5, -2))
    told = (
        str(rng.choice([other for other in modulations if other != name])) if "modulation" in kinds else name
    )
    allowed = awgn_ser(points, shares, noise / energy)
    return Case(
        kinds,
        name,
        told,
        samples,
        symbols * is_on * (pilots == 0),
        allowed,
        -10 * np.log10(noise / energy),
        settings,
    )


class Outcome(NamedTuple):
    case: Case
    result: pnjax.Recovery
    ser: float

    @property
    def is_poor(self):
        return self.ser > max(0.01, 3 * self.case.allowed)

    @property
    def is_false_lock(self):
        return self.result.locked and self.is_poor

    @property
    def is_false_alarm(self):
        return self.case.is_good and not self.result.locked

    def __str__(self):
        case, result = self.case, self.result
        return (
            f"{' and '.join(case.kinds)}: {len(case.samples)} of {case.sent_as} as {case.told}, "
            f"{np.count_nonzero(case.settings.get('pilots', 0))} pilots, {case.snr_db:.1f} dB read as "
            f"{result.snr_db:.1f}, {len(result.bursts)} bursts, "
            f"SER {self.ser:.4f} against {case.allowed:.4f}: {result.problem or 'locked'}"
        )


def run(case):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", pnjax.InputWarning)
        result = pnjax.recover(case.samples, case.told, **case.settings)
    right = 0
    for burst in result.bursts:
        found, sent = result.symbols[burst.start : burst.stop], case.symbols[burst.start : burst.stop]
        turns = np.exp(2j * np.pi * np.arange(burst.ambiguity) / burst.ambiguity)
        right += max(np.sum((np.abs(found * turn - sent) < 0.01) & (sent != 0)) for turn in turns)
    return Outcome(case, result, 1 - right / np.count_nonzero(case.symbols))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--captures", type=int, default=200)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--kind", action="append", choices=["clean", *GOOD, *BAD], help="draw these alone")
    parser.add_argument("--verbose", action="store_true", help="list every capture, not just the misjudged")
    arguments, counts = parser.parse_args(), collections.defaultdict(lambda: np.zeros(6, int))
    for seed in range(arguments.first, arguments.first + arguments.captures):
        outcome = run(draw_case(seed, arguments.kind))
        case, problem = outcome.case, outcome.result.problem
        is_doubted = bool(problem) and not outcome.is_poor
        for row in (*case.kinds, "all good" if case.is_good else "all others"):
            is_short = is_doubted and "too short" in problem
            counts[row] += [1, not problem, outcome.is_poor, outcome.is_false_lock, is_doubted, is_short]
        if outcome.is_false_lock or outcome.is_false_alarm or arguments.verbose:
            print(f"seed {seed}, {outcome}", flush=True)
    print("| kind | captures | locked | poor SER | poor and locked | fair and not locked | as too short |")
    print("|---" * 7 + "|")
    for row in (
        row for row in dict.fromkeys(("clean", *GOOD, *BAD, "all good", "all others")) if row in counts
    ):
        print("|", " | ".join(map(str, [row, *counts[row]])), "|")


if __name__ == "__main__":
    main()
