"""The units of splitting of one point: weighted results, which are never added to counts."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

from pnjax.rare.rates import BELOW_REACH, FEWEST_UNITS, RareRates, Unit, rare_rates
from pnjax.sweep.statistics.stopping import StopRule, cell_of

UNIT_VERSION = 1
_FASTEST_GROWTH = 4


@dataclass(frozen=True, eq=False)
class TimedUnit:
    unit: Unit
    seconds: float = 0.0


class UnitLedger:
    """Units read under one stop rule. It sees only units 0 to n - 1, so their order of arrival is moot."""

    def __init__(self, units: Iterable[TimedUnit], rule: StopRule) -> None:
        self._rule = rule
        self.stored = {timed.unit.number: timed for timed in units}
        self.settled: list[Unit] = []
        self.progress = 0.0
        self.met: str | None = None
        self._runs = 0
        self._counted_ser = 0.0, 1.0

    def advance(self, counted_blocks: int, counted_ser: tuple[float, float]) -> None:
        """Takes in the units that now follow without a gap.

        The blocks counted first come off the budget, and the interval of their SER is a check on the units.
        """
        self._counted_ser = counted_ser
        while self.met is None and len(self.settled) in self.stored:
            unit = self.stored[len(self.settled)].unit
            self.settled.append(unit)
            self._runs += unit.runs
            count, width = len(self.settled), self._rule.rare_width
            if count == 1 or (width and cell_of(count, smallest=1).start == count):
                rates = rare_rates(self.settled, counted_ser)
                self.progress = rates.progress(width) if width else 0.0
                if rates.verdict == BELOW_REACH:
                    self.met = "reach"
                elif self.progress >= 1:
                    self.met = "width"
            if self.met is None and counted_blocks + self._runs + unit.runs > self._rule.blocks:
                self.met = "blocks"

    def horizon(self, counted_blocks: int) -> int:
        """The number beyond which units would probably be wasted."""
        count = len(self.settled)
        if not count:
            return FEWEST_UNITS
        affordable = (self._rule.blocks - counted_blocks - self._runs) // self.settled[-1].runs
        needed = max(int(count / max(self.progress, 1 / _FASTEST_GROWTH)), FEWEST_UNITS)
        return max(min(needed, count + affordable), count + 1)

    def next_missing(self, start: int, most: int) -> range:
        """Consecutive numbers from `start` on that are not stored."""
        first = next(number for number in itertools.count(start) if number not in self.stored)
        return range(first, next(n for n in itertools.count(first) if n in self.stored or n == first + most))

    @property
    def seconds(self) -> float:
        return sum(timed.seconds for timed in self.stored.values())

    def reported(self) -> list[Unit]:
        """Units that were run ahead of the stop are left out."""
        return self.settled if self.met else [self.stored[number].unit for number in sorted(self.stored)]

    def rates(self) -> RareRates:
        return rare_rates(self.reported(), self._counted_ser)
