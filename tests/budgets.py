"""Seeded random links for a budget, and the plain sweep that checks its answers."""

import dataclasses
from typing import NamedTuple

import numpy as np

import pnjax


class Case(NamedTuple):
    link: object
    estimator: str
    allowed: float
    target: dict
    options: dict


def random_case(kind, seed, *, is_quick=False):
    """A quick one has a high target and a receiver that soon compiles."""
    rng = np.random.default_rng(seed)
    waveform = pnjax.OFDM(120e3, 4)
    rate = waveform.sample_rate if kind == "ofdm" else 10 ** rng.uniform(6, 8)
    levels = -10 * np.log10(rate) - np.cumsum(rng.uniform([-10, 0, 5, 15], [0, 20, 25, 25]))
    oscillator = pnjax.Measured(rate * np.array([1e-4, 1e-3, 1e-2, 0.5]), levels, rate)
    order, spacing = int(rng.choice([16, 64, 256])), int(rng.choice([10, 20]))
    estimator, allowed = ("ddpll", "interp", "ep")[seed % 3], round(rng.uniform(0.4, 1.0), 2)
    allowed += estimator == "interp"
    if kind == "ofdm":
        link = pnjax.OFDMLink(waveform, oscillator, "nr-16qam")
        return Case(link, "cpe" if is_quick else "map", allowed + 0.5, {"target_ser": 1e-2}, {"rounds": 1})
    if kind == "coded":
        link = pnjax.coded_link(oscillator, pnjax.nr_ldpc(600, 720, bits_per_symbol=4), "nr-16qam", spacing)
        return Case(link, estimator, allowed, {"target_fer": 0.1 if is_quick else 0.02}, {"turbo": 1})
    points = pnjax.shaped(pnjax.qam(order), np.log2(order) - 0.5) if kind == "shaped" else pnjax.qam(order)
    target = {"target_ngmi": 0.95} if kind == "shaped" else {"target_ser": 1e-2 if is_quick else 1e-3}
    return Case(
        pnjax.Link(oscillator, points, pnjax.uniform_pilots(101, spacing)), estimator, allowed, target, {}
    )


def is_kept(case, row, name):
    """Whether a sweep of the margin or the mask loses the budget, with that sweep's summary.

    It may miss by 0.05 dB, or with a code by three standard errors of both, if those are more.
    """
    part = row.mask if name == "mask" else case.link.oscillator * 10 ** (row.margin_db / 10)
    link, is_coded = dataclasses.replace(case.link, oscillator=part), "target_fer" in case.target
    symbols = 2**21 if is_coded or "target_ngmi" in case.target else 3e4 / case.target["target_ser"]
    options = {"blocks": int(symbols / link.num_data), "seed": 1000, **case.options}
    around = row.reference_snr_db + np.array([-0.25, 0, 0.25] if is_coded else [-0.12, 0.12])
    rows = pnjax.run_sweep(link, case.estimator, around + case.allowed, **options)
    found = pnjax.summarize_sweep(rows + pnjax.run_sweep(link, "perfect", around, **options), **case.target)[
        0
    ]
    if found.penalty_db is None:
        return False, found
    own = getattr(row, f"{name}_check_high_db") - getattr(row, f"{name}_check_db")
    chance = 1.5 * np.hypot(own, (found.penalty_high_db or np.inf) - found.penalty_db) if is_coded else 0
    return abs(found.penalty_db - case.allowed) <= max(0.05, min(chance, 0.2)), found
