"""A point that switches from counting to splitting, whose weighted results are never added to counts."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from pnjax.device.launches import Runs
from pnjax.experiments.contract import Json, Readout
from pnjax.rare.rates import (
    BELOW_REACH,
    FEWEST_REPLICATES,
    MIXED,
    Counted,
    RareRates,
    Replicate,
    counting_is_cheaper,
    rare_rates,
)
from pnjax.revisions import REVISIONS
from pnjax.sweep.statistics.intervals import headline, with_limits
from pnjax.sweep.statistics.stopping import StopRule, cell_of
from pnjax.sweep.statistics.tally import Tally
from pnjax.sweep.store.ledger import COUNT, Ledger, Piece, Reading

SPLITTING = "splitting"
_FASTEST_GROWTH = 4


@dataclass(frozen=True, eq=False)
class StoredReplicate:
    replicate: Replicate
    revision: int
    seconds: float = 0.0
    size = 1

    @classmethod
    def all_of(cls, replicates: Iterable[Replicate], *_: object) -> Iterator["StoredReplicate"]:
        return (cls(replicate, REVISIONS[SPLITTING]) for replicate in replicates)

    @property
    def identity(self) -> object:
        return self.revision, self.replicate.number

    @property
    def is_current(self) -> bool:
        return self.revision == REVISIONS[SPLITTING]

    def to_json(self) -> Json:
        return {"unit_version": self.revision, "unit": self.replicate}

    @classmethod
    def from_json(cls, stored: Json) -> "StoredReplicate":
        return cls(Replicate.from_json(stored["unit"]), stored["unit_version"], stored["seconds"])


class SplitLedger(Ledger):
    """It stops on replicates 0 to n - 1 of one revision, in whatever order they arrive."""

    def __init__(self, pieces: Sequence[Piece], rule: StopRule, readout: Readout, revision: int) -> None:
        own = {piece for piece in pieces if isinstance(piece, StoredReplicate) and piece.revision == revision}
        self._revision, self._stored = revision, {piece.replicate.number: piece for piece in own}
        self._replicates: list[Replicate] = []
        self._next_replicate = 0
        # N errors stand for the width that N lone ones give.
        widths = [rule.relative_width, rule.min_errors and 3.92 / math.sqrt(rule.min_errors)]
        self._width = max(filter(None, widths), default=None)
        super().__init__([piece for piece in pieces if piece not in own], rule, readout)

    def _next_method(self) -> str:
        errors, blocks = self.settled[self.readout.errors], self.settled.blocks
        sums = float(errors.total), float(errors.squares)
        if counting_is_cheaper(blocks, *sums, self._width, self.rule.blocks):
            return COUNT
        self.runs += sum(piece.replicate.runs for piece in self._stored.values())
        self.seconds += sum(piece.seconds for piece in self._stored.values())
        self.progress, self._budget, self._claimed = 0.0, self.rule.blocks - blocks, range(self.rule.blocks)
        return SPLITTING

    def add(self, piece: Piece) -> None:
        if not isinstance(piece, StoredReplicate):
            return super().add(piece)
        self._stored[piece.replicate.number] = piece
        self.runs, self.seconds = self.runs + piece.replicate.runs, self.seconds + piece.seconds
        return self._advance()

    def _advance(self) -> None:
        super()._advance()
        while self._met is None and self.method == SPLITTING and len(self._replicates) in self._stored:
            self._replicates.append(replicate := self._stored[len(self._replicates)].replicate)
            count, self._budget = len(self._replicates), self._budget - replicate.runs
            if count == 1 or (self._width and cell_of(count, smallest=1).start == count):
                rates = self._rates(self._replicates, self.settled)
                self.progress = rates.progress(self._width) if self._width else 0.0
                is_beyond = rates.verdict == BELOW_REACH
                self._met = "reach" if is_beyond else "width" if self.progress >= 1 else None
            if self._met is None and replicate.runs > self._budget:
                self._met = "blocks"

    def _rates(self, replicates: Sequence[Replicate], counted: Tally) -> RareRates:
        """The blocks that were counted first check the replicates, and enter no rate."""
        errors, symbols = counted[self.readout.errors], counted.blocks * self.readout.columns["ser"].size
        high = headline(counted, self.readout).high
        check = Counted(symbols, int(errors.total), errors.nonzero, int(errors.peak), high)
        return rare_rates(replicates, check)

    def replicates(self) -> list[Replicate]:
        """Those that were run ahead of the stop are left out."""
        if self._met or self.method == COUNT:
            return self._replicates
        return [self._stored[number].replicate for number in sorted(self._stored)]

    def reported(self) -> tuple[Reading, int]:
        count = len(self.replicates())
        return (Reading(SPLITTING, self._revision), count) if count else super().reported()

    def error_rate(self) -> float:
        if not self.replicates():
            return super().error_rate()
        rates = self._rates(self.replicates(), self.settled)
        return rates.ser.value if rates.verdict == MIXED else rates.ser.high

    def figures(self, other_seeds: Sequence["SplitLedger"]) -> Json:
        if not self.replicates():
            return super().figures(other_seeds)
        counted = sum((other.settled for other in other_seeds), self.settled)
        pooled = [replicate for each in (self, *other_seeds) for replicate in each.replicates()]
        rates = self._rates(pooled, counted)
        examples = self._rates(self.replicates(), self.settled).examples
        blocks = rates.runs + counted.blocks
        figures = {"blocks": blocks, "verdict": rates.verdict, "failed_examples": examples}
        return figures | with_limits("ser", rates.ser) | with_limits("ber", rates.ber)

    def pieces(self) -> list[Piece]:
        return super().pieces() + [self._stored[number] for number in sorted(self._stored)]

    @property
    def has_work(self) -> bool:
        return super().has_work if self.method == COUNT else not self.stop

    def take(self, size: int, granule: int) -> Runs:
        if self.method == COUNT:
            return super().take(size, granule)
        count, horizon = len(self._replicates), FEWEST_REPLICATES
        if count:  # replicates beyond the horizon would probably be wasted
            needed = max(int(count / max(self.progress, 1 / _FASTEST_GROWTH)), FEWEST_REPLICATES)
            horizon = max(min(needed, count + self._budget // self._replicates[-1].runs), count + 1)
        first = next(number for number in itertools.count(self._next_replicate) if number not in self._stored)
        wanted = max(horizon - first, 0)
        last = first + min(size - size % granule, wanted + -wanted % granule)
        self._next_replicate = next(n for n in itertools.count(first) if n in self._stored or n == last)
        return [range(first, self._next_replicate)] if first < self._next_replicate else []
