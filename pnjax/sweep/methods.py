"""The ways to run an experiment: counting its errors, and splitting where they are too rare for that."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pnjax.errors import note
from pnjax.experiments.contract import Experiment, Json, Readout
from pnjax.experiments.runner import DeviceRunner, Simulator
from pnjax.rare.rates import TOO_SHORT, TRIAL_BLOCKS, UNMIXED, counting_is_cheaper
from pnjax.rare.splitter import Splitter, link_to_split
from pnjax.revisions import REVISIONS
from pnjax.sweep.statistics.stopping import StopRule
from pnjax.sweep.store.ledger import COUNT, Ledger, Piece, Span
from pnjax.sweep.store.split_ledger import SPLITTING, SplitLedger, StoredReplicate

RARE_BLOCKS = 20_000_000
VERDICT_WARNINGS = {
    TOO_SHORT: "splitting had too few replicates, so only the upper limit holds; allow more blocks or time",
    UNMIXED: "the splitting has not mixed, so only the upper limit holds; allow more blocks, or count",
}


class Method(NamedTuple):
    runner: type[DeviceRunner]
    piece: Any
    """What is stored of the runner's results."""


METHODS = {COUNT: Method(Simulator, Span), SPLITTING: Method(Splitter, StoredReplicate)}


def check_methods(rule: StopRule, experiments: Iterable[Experiment]) -> None:
    if rule.rare:
        for experiment in experiments:
            link_to_split(experiment)
        if counting_is_cheaper(TRIAL_BLOCKS, 0, 0, None, rule.blocks):
            cure = f"allow more, such as {RARE_BLOCKS:,}"
            note(f"splitting cannot pay within {rule.blocks:,} blocks, so every point is counted; {cure}")


def piece_from_json(stored: Json) -> Piece:
    return (StoredReplicate if "unit" in stored else Span).from_json(stored)


def ledger_for(pieces: Sequence[Piece], rule: StopRule, readout: Readout) -> Ledger:
    """The one that takes in new work."""
    if rule.rare:
        return SplitLedger(pieces, rule, readout, REVISIONS[SPLITTING])
    return Ledger(pieces, rule, readout)


def ledgers_for(pieces: Sequence[Piece], rule: StopRule, readout: Readout) -> list[Ledger]:
    """Every way to read the pieces under this rule."""
    revisions = sorted({each.revision for each in pieces if rule.rare and isinstance(each, StoredReplicate)})
    by_revision: list = [SplitLedger(pieces, rule, readout, each) for each in revisions]
    return by_revision or [ledger_for(pieces, rule, readout)]
