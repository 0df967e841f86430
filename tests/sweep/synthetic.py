"""Block counts from a hash of the block number: quick, and open to a plain reckoning in the tests."""

import zlib
from types import SimpleNamespace

import numpy as np

from pnjax.codes.link import CodedLink
from pnjax.errors import InputError
from pnjax.rare.rates import Mass, Unit
from pnjax.receiver.turbo_counts import CodedCounts
from pnjax.sweep.statistics.stopping import split_at_checkpoints
from pnjax.sweep.statistics.tally import BlockShape, tally_blocks
from pnjax.sweep.store.ledger import Span
from pnjax.sweep.store.rows import SweepRow

SHAPE = BlockShape(length=101, data_symbols=95, bits_per_symbol=4)
RUNS_IN_A_UNIT = 100_000


def uniform(blocks, *stream):
    state = np.arange(blocks.start, blocks.stop, dtype=np.uint64)
    state += np.uint64(zlib.crc32(repr(stream).encode()) << 32)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x9E3779B97F4A7C15):
        state = (state ^ (state >> np.uint64(29))) * np.uint64(multiplier)
    return ((state >> np.uint64(11)) + 0.5) / 2**53


def block_counts(blocks, seed=0, snr_db=10.0, estimator="MAP"):
    """A block fails with probability 10^(-SNR/10), and then has a burst of errors."""
    fails = uniform(blocks, seed, "fails", estimator) < 10 ** (-snr_db / 10)
    burst = np.minimum(1 + np.floor(-3 * np.log(uniform(blocks, seed, "burst"))), 95)
    errors = (fails * burst).astype(np.int32)
    spread = uniform(blocks, seed, "phase")
    return SimpleNamespace(
        symbol_errors=errors,
        bit_errors=errors + errors // 3,
        squared_error=(10 ** (-6 * spread)).astype(np.float32),
        information_loss=(errors + spread).astype(np.float32),
        slips=(errors > 8).astype(np.int32),
        flagged=spread > 0.99,
    )


def frame_counts(blocks, seed=0, snr_db=10.0, estimator="MAP"):
    """The code mends up to two symbol errors."""
    raw = block_counts(blocks, seed, snr_db, estimator)
    lost = (raw.symbol_errors > 2).astype(np.int32)
    return CodedCounts(raw, lost, lost * raw.bit_errors, 1 + 7 * lost, 3 + raw.symbol_errors)


def unit_of(seed, snr_db, number, founders=50):
    """An SER of 10^(-SNR/10), to within 17 %."""
    total = float(10 ** (-snr_db / 10) * (0.7 + 0.6 * uniform(range(number, number + 1), seed, "unit")[0]))
    ser, ber, bound = (
        Mass(rate, rate**2 / founders, rate / founders) for rate in (total, total / 4, 100 * total)
    )
    return Unit(number, RUNS_IN_A_UNIT, bound, ser, ber)


class SyntheticSplitter:
    width, founders = 2, 50
    launches: list

    def __init__(self, *_, **__):
        pass

    def plan(self, seed, snr_db):
        pass

    def units(self, seed, snr_db, numbers):
        self.launches.extend((snr_db, number) for number in numbers)
        return [unit_of(seed, snr_db, number, self.founders) for number in numbers]


def spans_of(blocks, **settings):
    return [
        Span(
            piece.start,
            piece.stop,
            tally_blocks(block_counts(piece, **settings), slice(None), piece.start, SHAPE),
        )
        for piece in split_at_checkpoints(blocks)
    ]


class SyntheticSimulator:
    """Stands in for the jitted batch. Tests subclass it to watch launches or make them fail."""

    granule = 16
    launches: list

    def __init__(self, link, estimator, *, batch_blocks=None, **_):
        self.link, self.estimator, self.capacity = link, estimator, batch_blocks or 2**16

    def halved(self):
        if self.capacity == 1:
            raise InputError("one block does not fit the device; shorten the blocks")
        return type(self)(self.link, self.estimator, batch_blocks=self.capacity // 2)

    def launch(self, seed, snr_db, first_block, num_blocks):
        assert 0 < num_blocks <= self.capacity
        blocks, name = range(first_block, first_block + num_blocks), type(self.estimator).__name__
        self.launches.append((name, snr_db, blocks))
        return SimpleNamespace(result=lambda: self.result(blocks, seed, snr_db, name))

    def result(self, blocks, seed, snr_db, name):
        return (frame_counts if isinstance(self.link, CodedLink) else block_counts)(
            blocks, seed, snr_db, name
        )


def rows_with(estimator, ser_by_snr, **changes):
    """Rows with these error rates, and limits a factor of 2 either side."""
    rows = []
    for snr_db, ser in ser_by_snr.items():
        mse = 10 ** (-1 - snr_db / 10)
        values = dict.fromkeys(("blocks", "symbols", "bits", "bit_errors", "failed_blocks"), 100)
        values |= {"slips": 0, "flagged_blocks": 0, "failed_examples": (), "flagged_examples": ()}
        values |= {
            "estimator": estimator,
            "algorithm": "MAP",
            "scenario": "a",
            "stop": "blocks",
            "seeds": (0,),
        }
        values |= {
            "oscillator": "flicker",
            "modulation": "16qam",
            "block_length": 101,
            "pilots": "spacing 20",
        }
        values |= {"rounds": 3, "precision": "float32", "snr_db": snr_db, "symbol_errors": 50 if ser else 0}
        values |= {
            "mse": mse,
            "mse_low": mse / 2,
            "mse_high": mse * 2,
            "bcrb": mse / 3,
            "bcrb_data_aided": mse / 9,
        }
        if ser is not None:
            values |= {"ser": ser, "ser_low": ser / 2, "ser_high": 2 * ser or 3e-5, "ebn0_db": snr_db - 6}
        rows.append(SweepRow(**values | changes))
    return rows
