"""From a part on its link to its row of the budget."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pnjax.studies.budget.bench import Bench
from pnjax.studies.budget.losses import MOST_LOSS_DB, Found, Losses, amplified, likely_margin
from pnjax.studies.budget.offsets import Offsets, raised

STAGES = "the known phase", "the loss", "the margin", "the harm by offset", "the mask", "the varied parameter"
Columns = dict[str, Any]
# The loss that an added band should cost, at least; and how much wider the intervals of a curve may be.
_PROBING_DB, _CURVE_SLACK = 0.5, 2.0
_MORE_BLOCKS = 4


def _limits(name: str, found: Found) -> Columns:
    names = f"{name}_db", f"{name}_low_db", f"{name}_high_db"
    return dict(zip(names, found.decibels, strict=True)) if found.decibels else {}


def _stuck_at(bench: Bench, found: Found) -> str:
    row = found.crossing.probe.row
    return f"{bench.aim.kind.upper()} {getattr(row, bench.aim.column):.3g} at {row.snr_db:.1f} dB"


class RowFinder:
    """`begin` is told each of `STAGES` as it starts."""

    def __init__(self, bench: Bench, allowed: float, tolerance: float, begin: Callable[[str], None]) -> None:
        begin(STAGES[0])
        self.bench, self._allowed, self._tolerance, self._begin = bench, allowed, tolerance, begin
        self.losses, self.notes = Losses(bench, tolerance), list[str]()
        self.sample_row = self.losses.reference.probe.row

    def _confirmed(
        self, name: str, at_gain: Callable[[float], Any], guess: float, slope: float | None
    ) -> tuple[Found, Columns]:
        """A margin, and its loss on blocks that no search has seen. If they disagree, it takes more."""
        margin = self.losses.margin(at_gain(0), self._allowed, guess, slope)
        for seed in itertools.count(1):
            if not margin.decibels:
                return margin, {}
            gain, blocks = margin.decibels.value, margin.crossing.probe.row.blocks
            check = self.losses.loss(at_gain(gain), self._allowed, seed=seed, blocks=blocks)
            chance = 1.5 * math.hypot(margin.spread_db, check.spread_db)  # three standard errors
            if check.decibels and abs(check.decibels.value - self._allowed) <= chance:
                break
            if blocks == self.bench.most_blocks:
                cause = "as rare bursts of errors set it; go by its lower limit, or raise --blocks"
                self.notes.append(f"other blocks do not confirm the {name}, {cause}")
                break
            margin = self.losses.margin(at_gain(0), self._allowed, gain, slope, _MORE_BLOCKS * blocks)
        return margin, _limits(f"{name}_check", check)

    def _mask(self, offsets: Offsets, margin: Found, slope: float | None) -> Columns:
        assert margin.decibels is not None
        self._begin(STAGES[3])
        losses, part = self.losses, amplified(self.bench.part, margin.decibels.value)
        probing = max(self._allowed, _PROBING_DB), losses.reference.slope, margin.crossing.probe.row.blocks
        sensitivity = offsets.sensitivity(self.bench, part, losses.snr_db + self._allowed, *probing)
        columns: Columns = {"band_edges": offsets.edges, "harm": offsets.shares(part, sensitivity)}
        self._begin(STAGES[4])
        at_gain = functools.partial(raised, offsets.even_mask(part, sensitivity))
        gain, checked = self._confirmed("mask", at_gain, 0.0, slope)
        if not gain.decibels:
            self.notes.append("no level of the even mask loses just the budget")
            return columns
        mask = at_gain(gain.decibels.value)
        return columns | {"mask": mask, "spurs": offsets.spurs(mask, sensitivity)} | checked

    def _without_margin(self, margin: Found) -> Columns:
        if margin.crossing.probe.miss < 0:
            self.notes.append("no level of this oscillator costs the link its budget")
            return {}
        own = self.losses.loss(amplified(self.bench.part, -margin.crossing.probe.place), self._allowed)
        cost = (
            f"loses {own.decibels.value:.2f} dB" if own.decibels else f"stays at {_stuck_at(self.bench, own)}"
        )
        self.notes.append(
            f"no oscillator can keep this budget: without its noise the link still {cost}; allow more loss, "
            "or take another receiver, more pilots or longer blocks"
        )
        return {"verdict": "impossible"}

    def columns(self, rate: float) -> Columns:
        bench, losses = self.bench, self.losses
        if not losses.reference.slope:
            stuck = _stuck_at(bench, Found(None, losses.reference))
            self.notes.append(f"no SNR gives {bench.aim}, even with the phase known: it has {stuck}")
            return {"verdict": "impossible"}
        self._begin(STAGES[1])
        loss = losses.loss(None, self._allowed)
        self.sample_row = loss.crossing.probe.row
        columns: Columns = {"reference_snr_db": losses.snr_db, "verdict": "floor"}
        if loss.decibels:
            columns["verdict"] = "fits" if loss.decibels.value <= self._allowed else "over"
            columns["charged_penalty_db"] = loss.decibels.value + bench.overhead_db
            columns |= _limits("penalty", loss)
        else:
            self.notes.append(
                f"the receiver has a floor above the target: {_stuck_at(bench, loss)}, which is "
                f"{MOST_LOSS_DB:g} dB more than a known phase needs"
            )
        self.notes += filter(None, [self.sample_row.warning])
        self._begin(STAGES[2])
        is_near = loss.decibels and loss.decibels.value < 2 * self._allowed
        slope, guess = loss.crossing.slope if is_near else None, likely_margin(loss.decibels, self._allowed)
        margin, checked = self._confirmed("margin", functools.partial(amplified, bench.part), guess, slope)
        if not margin.decibels:
            return columns | self._without_margin(margin)
        columns |= _limits("margin", margin) | checked
        return columns | self._mask(Offsets(bench.part, rate), margin, slope)

    def varied(self, benches: Mapping[float, Bench]) -> Columns:
        """The best has the least loss with its pilots charged, which matters only where those are varied."""
        self._begin(STAGES[5])
        lines, guess = [], self._allowed
        for value, bench in sorted(benches.items()):
            losses = Losses(bench, self._tolerance)
            loss = losses.loss(None, guess, slack=_CURVE_SLACK).decibels if losses.reference.slope else None
            lines.append([value, *loss, loss.value + bench.overhead_db] if loss else [value, *[math.nan] * 4])
            guess = loss.value if loss else self._allowed
        curve = np.array(lines)
        if np.isnan(curve[:, 1]).all():
            return {"curve": curve}
        best, least = curve[np.nanargmin(curve[:, 4]), :2]
        return {"curve": curve, "best": best, "best_penalty_db": least} | self._fitting(curve)

    def _fitting(self, curve: np.ndarray) -> Columns:
        """The run of values around the least loss, whose ends are interpolated unless they are counts."""
        values, losses = curve[:, 0], np.nan_to_num(curve[:, 1], nan=math.inf)
        is_count = values.max() < 1e3 and (values >= 1).all() and not (values % 1).any()

        def end(step: int) -> float:
            inside = int(losses.argmin())
            while 0 <= inside + step < len(values) and losses[inside + step] <= self._allowed:
                inside += step
            if is_count or not 0 <= inside + step < len(values):
                return values[inside]
            pair = [inside, inside + step]
            (near, far), (first, second) = np.log(np.maximum(losses[pair], 1e-3)), values[pair]
            share = (math.log(self._allowed) - near) / (far - near)
            return first * (second / first) ** share if values[0] > 0 else first + share * (second - first)

        return {"fits_from": end(-1), "fits_to": end(1)} if losses.min() <= self._allowed else {}
