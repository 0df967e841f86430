"""Block counts from a hash of the block number: quick, and open to a plain reckoning in the tests."""

import zlib
from types import SimpleNamespace

import numpy as np

import pnjax
from pnjax.errors import InputError
from pnjax.experiments.coded import Coded
from pnjax.experiments.uncoded import Uncoded
from pnjax.rare.rates import Mass, Replicate
from pnjax.sweep.statistics.tally import Tally
from pnjax.sweep.store.ledger import Span
from pnjax.sweep.store.rows import SweepRow
from tests.plain import paper_link

READOUT = Uncoded(paper_link(), pnjax.MAP()).describe().readout
RUNS_IN_A_REPLICATE = 100_000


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
    decoding = {
        "message_errors": lost * raw.bit_errors,
        "passes": 1 + 7 * lost,
        "iterations": 3 + raw.symbol_errors,
    }
    return SimpleNamespace(**vars(raw), frame_errors=lost, **decoding)


def replicate_of(seed, snr_db, number, ancestors=50):
    """An SER of 10^(-SNR/10), to within 17 %."""
    total = float(10 ** (-snr_db / 10) * (0.7 + 0.6 * uniform(range(number, number + 1), seed, "unit")[0]))
    ser, ber, bound = (
        Mass(rate, rate**2 / ancestors, rate / ancestors) for rate in (total, total / 4, 100 * total)
    )
    return Replicate(number, RUNS_IN_A_REPLICATE, bound, ser, ber)


class SyntheticSplitter:
    granule, ancestors = 2, 50
    capacity = property(lambda self: self.granule)
    launches: list

    def __init__(self, *_):
        pass

    def program_for(self, items):
        return None

    def launch(self, seed, snr_db, numbers):
        return lambda: self.replicates(seed, snr_db, numbers)

    def replicates(self, seed, snr_db, numbers):
        self.launches.extend((snr_db, number) for number in numbers)
        return [replicate_of(seed, snr_db, number, self.ancestors) for number in numbers]


def tally_of(counts, blocks):
    return Tally.of(vars(counts), blocks, "symbol_errors")


def spans_of(blocks, **settings):
    return list(Span.all_of(vars(block_counts(blocks, **settings)), [blocks], READOUT))


class SyntheticSimulator:
    """Stands in for the jitted batch. Tests subclass it to watch launches or make them fail."""

    granule = 16
    launches: list

    def __init__(self, experiment, placement):
        self.experiment, self.placement, self.capacity = (
            experiment,
            placement,
            placement.batch_blocks or 2**16,
        )

    def halved(self):
        if self.capacity == 1:
            raise InputError("one block does not fit the device; shorten the blocks")
        return type(self)(self.experiment, self.placement._replace(batch_blocks=self.capacity // 2))

    def program_for(self, items):
        return None

    def launch(self, seed, snr_db, *runs):
        assert all(runs) and 0 < sum(map(len, runs)) <= self.capacity
        name = type(self.experiment.estimator).__name__
        self.launches.extend((name, snr_db, blocks) for blocks in runs)

        def wait():
            parts = [self.result(blocks, seed, snr_db, name) for blocks in runs]
            return {count: np.concatenate([part[count] for part in parts]) for count in parts[0]}

        return wait

    def result(self, blocks, seed, snr_db, name):
        return vars(
            (frame_counts if isinstance(self.experiment, Coded) else block_counts)(blocks, seed, snr_db, name)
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
