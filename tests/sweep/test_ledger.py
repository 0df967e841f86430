import itertools

from hypothesis import given
from hypothesis import strategies as st

from pnjax.sweep.statistics.stopping import MAX_BLOCKS, StopRule, cell_of, split_at_checkpoints
from pnjax.sweep.store.ledger import Ledger, Shard, most_blocks_without_overlap
from tests.sweep.synthetic import READOUT, block_counts, spans_of, tally_of


def ranges(limit):
    return st.builds(lambda a, b: range(min(a, b), max(a, b) + 1), *[st.integers(0, limit - 1)] * 2)


def test_the_checkpoints_of_format_1():
    stops = [cell.stop for cell in split_at_checkpoints(range(MAX_BLOCKS))]
    assert stops[:18] == [*range(64, 1025, 64), 1152, 1280]
    assert 1_048_576 in stops and 1_179_648 in stops
    assert len(stops) < 200


@given(st.integers(0, MAX_BLOCKS))
def test_a_cell_holds_its_block_and_overshoots_by_an_eighth_at_most(block):
    cell = cell_of(block)
    assert block in cell
    assert cell_of(cell.start) == cell == cell_of(cell.stop - 1)
    assert len(cell) <= max(64, cell.start / 8)


@given(st.lists(ranges(64), max_size=7))
def test_the_choice_among_overlapping_spans_is_the_best_there_is(pieces):
    def covered(chosen):
        blocks = [block for piece in chosen for block in piece]
        return len(blocks) if len(blocks) == len(set(blocks)) else -1

    best = max(
        covered(subset) for n in range(len(pieces) + 1) for subset in itertools.combinations(pieces, n)
    )
    chosen = most_blocks_without_overlap(span for piece in pieces for span in spans_of(piece))
    assert covered([range(span.start, span.stop) for span in chosen]) == best


@given(st.lists(ranges(700), max_size=6), st.integers(1, 700), st.randoms())
def test_filling_the_gaps_of_any_store_counts_each_block_once(stored, budget, random):
    ledger = Ledger([span for piece in stored for span in spans_of(piece)], StopRule(budget), READOUT)
    missing = [span for gap in ledger.missing() for span in spans_of(gap)]
    random.shuffle(missing)
    for span in missing:
        assert ledger.stop is None
        ledger.add(span)
    assert ledger.stop == "blocks"
    assert ledger.counted() == tally_of(block_counts(range(budget)), range(budget))
    assert Ledger(ledger.pieces(), StopRule(budget), READOUT).counted() == ledger.counted()


@given(st.integers(1, 5000), st.integers(1, 5000), st.integers(1, 100))
def test_shards_part_the_blocks_and_keep_theirs_when_the_budget_grows(budget, more, total):
    def blocks_of(number, budget):
        return [n for gap in Ledger([], StopRule(budget), READOUT).missing(Shard(number, total)) for n in gap]

    assert sorted(n for number in range(total) for n in blocks_of(number, budget)) == list(range(budget))
    assert [n for n in blocks_of(total // 2, budget + more) if n < budget] == blocks_of(total // 2, budget)


def test_spans_past_a_smaller_budget_are_kept():
    stored = spans_of(range(1000))
    ledger = Ledger(stored, StopRule(500), READOUT)
    assert ledger.missing() == [range(448, 500)]
    assert Ledger(ledger.pieces(), StopRule(1000), READOUT).stop == "blocks"
