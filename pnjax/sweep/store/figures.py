"""The measured columns of a row, from counts or from units of splitting."""

from collections.abc import Sequence
from dataclasses import replace

from pnjax.rare.rates import rare_rates
from pnjax.sweep.statistics import intervals
from pnjax.sweep.statistics.tally import Json, Tally
from pnjax.sweep.store.ledger import Ledger

_COUNTS = ("symbols", "symbol_errors", "bits", "bit_errors", "slips", "failed_blocks", "flagged_blocks")


def _with_limits(name: str, estimate: tuple[float, float, float]) -> Json:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))


def counted_figures(by_seed: Sequence[Ledger]) -> Json:
    first, *others = (ledger.counted() for ledger in by_seed)
    # Block numbers mean something only with their seed, so the examples are the first seed's.
    tally = sum((replace(other, failed_examples=(), flagged_examples=()) for other in others), first)
    shape = by_seed[0].shape
    symbols = tally.blocks * shape.data_symbols
    figures: Json = {
        "blocks": tally.blocks,
        "symbols": symbols,
        "symbol_errors": int(tally.symbol_errors.total),
        "bits": tally.blocks * shape.data_bits,
        "bit_errors": int(tally.bit_errors.total),
        "slips": tally.slips,
        "failed_blocks": tally.symbol_errors.nonzero,
        "flagged_blocks": tally.flagged,
        "failed_examples": tally.failed_examples,
        "flagged_examples": tally.flagged_examples,
    }
    if tally.blocks:
        figures |= _with_limits("mse", intervals.mean_squared_error(tally, shape))
        figures["slip_rate"] = tally.slips / (tally.blocks * shape.length)
    if symbols:
        figures |= _with_limits("ser", intervals.symbol_error_rate(tally, shape))
        figures |= _with_limits("ber", intervals.bit_error_rate(tally, shape))
        figures["gmi"] = float(shape.bits_per_symbol - tally.information_loss / symbols)
    if shape.message_bits:
        figures["frame_errors"] = figures["failed_blocks"] = tally.frame_errors
    if shape.message_bits and tally.blocks:
        figures |= _with_limits("fer", intervals.frame_error_rate(tally, shape))
        figures |= _with_limits("coded_ber", intervals.coded_bit_error_rate(tally, shape))
        figures["mean_passes"] = tally.passes / tally.blocks
        figures["mean_iterations"] = tally.iterations / tally.blocks
    return figures


def split_figures(by_seed: Sequence[Ledger]) -> Json:
    """The blocks counted first add to the receiver's runs, and check the units. They enter no rate."""
    counted = sum((ledger.settled for ledger in by_seed), Tally())
    units = [unit for ledger in by_seed for unit in ledger.units.reported()]
    rates = rare_rates(units, intervals.symbol_error_rate(counted, by_seed[0].shape)[1:])
    return {
        "blocks": rates.runs + counted.blocks,
        "verdict": rates.verdict,
        "failed_examples": by_seed[0].units.rates().examples,
        "flagged_examples": (),
        **dict.fromkeys(_COUNTS),
        **_with_limits("ser", rates.ser),
        **_with_limits("ber", rates.ber),
    }
