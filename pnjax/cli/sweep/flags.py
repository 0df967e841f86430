"""The flags that every kind of link takes. JAX is imported only once they are acted on."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pnjax.cli.config_file import use_as_defaults
from pnjax.cli.options import Word, flag_of, option
from pnjax.cli.oscillator_options import CARRIER, HEADING, SPEC_HELP, SYMBOL_RATE, Adjustments
from pnjax.cli.sweep.words import parse_count, parse_levels
from pnjax.errors import InputError

if TYPE_CHECKING:
    from pnjax.sweep.plan import Plan

Words = list[str] | None
Number = float | None
Files = list[Path] | None
Named = tuple[Any, dict[str, str]]
"""A value, with the labels that the user gave it."""

link, receiver, stop, results, running = (
    partial(option, heading=heading)
    for heading in ("Link", "Receiver", "When a point stops", "Results", "Computing")
)
_CONFIG = option("--config", "FILE", "A TOML file of these flags.", is_eager=True, callback=use_as_defaults)
_SNR = "Es/N0 as start:stop:step (stop included) or a comma list. [default: 0:30:2]"
_EBN0 = "Eb/N0 instead. Pilot energy is charged to the information bits."
_ESTIMATORS = (
    "map, eks, dct, pll, ddpll, interp, spa, ep, grid, bps, genie or perfect, with :key=value,...; "
    "with --waveform also cpe, de-ici or linear. [default: map]"
)
_ASSUMED = "What the receivers take the oscillator for: a spec, or its level off by +3dB or -10dB, or true."
_SNR_ERROR = "The receivers take the SNR for this much higher than it is."
_BUDGETS = (
    "Blocks a point, at most. [default: 1e4; 1e6 with --min-errors or --relative-width; 2e7 with --rare; "
    "no limit with --time-limit. With --code and no rule: 2000, or 100 frame errors]"
)
_SKIP = "Skip higher SNRs once a curve has met the target."
_RARE = "Estimate rates too low to count, by splitting."
_OSCILLATOR = option("--oscillator", "SPEC", f"{SPEC_HELP} [default: flicker]", HEADING)
USUAL_OSCILLATOR = "flicker"
_PLAIN_MODELS = ("flicker", "wiener", "ar", "tabulated")
USUAL_BLOCKS, _BLOCKS_WITH_A_GOAL, _RARE_WIDTH = 10_000, 1_000_000, 0.4


def counted(name: str, value: Any) -> Any:
    return parse_count(value, flag_of(name)) if isinstance(value, str) else value


@dataclass
class SweepFlags(Adjustments):
    """A kind of link adds its own flags, and says which links and receivers they stand for."""

    TITLE: ClassVar[str]
    CHOSEN_BY: ClassVar[str] = ""
    """The flag that asks for this kind."""

    config: Annotated[Path | None, _CONFIG] = None
    oscillator: Annotated[Words, _OSCILLATOR] = None
    symbol_rate: Annotated[Words, SYMBOL_RATE] = None  # type: ignore[assignment]
    carrier: Annotated[Words, CARRIER] = None  # type: ignore[assignment]
    snr: Annotated[Words, link("--snr", "DB", _SNR)] = None
    ebn0: Annotated[Words, link("--ebn0", "DB", _EBN0)] = None
    estimator: Annotated[Words, receiver("--estimator", "SPEC", _ESTIMATORS)] = None
    rounds: Annotated[int, receiver("--rounds", "N", "Rounds of estimation and detection.")] = 3
    assumed_oscillator: Annotated[Words, receiver("--assumed-oscillator", "SPEC", _ASSUMED)] = None
    snr_error: Annotated[Words, receiver("--snr-error", "DB", _SNR_ERROR)] = None
    blocks: Annotated[Word, stop("--blocks", "N", _BUDGETS)] = None
    min_errors: Annotated[Word, stop("--min-errors", "N", "At N symbol errors, or lost frames.")] = None
    relative_width: Annotated[Number, stop("--relative-width", "W", "At a width of W times the rate.")] = None
    time_limit: Annotated[Number, stop("--time-limit", "SECONDS", "After this much computing.")] = None
    skip_past_target: Annotated[bool, stop("--skip-past-target", "", _SKIP)] = False
    target_ser: Annotated[float, results("--target-ser", "SER", "The SER to reach.")] = 1e-3
    target_ber: Annotated[Number, results("--target-ber", "BER", "A BER instead; with a code, decoded.")] = (
        None
    )
    target_ngmi: Annotated[Number, results("--target-ngmi", "NGMI", "A normalised GMI instead.")] = None
    out: Annotated[Path | None, results("--out", "DIR", "The folder for progress, results and plots.")] = None
    no_plots: Annotated[bool, results("--no-plots", "", "Do not draw the plots.")] = False
    rare: Annotated[bool, running("--rare", "", _RARE)] = False
    seed: Annotated[int, running("--seed", "N", "Chooses the blocks.")] = 0
    shard: Annotated[Word, running("--shard", "I/N", "Run part I of N, counted from 0 or from 1.")] = None
    scheduler: Annotated[Word, running("--scheduler", "ADDRESS", "Run on this Dask cluster.")] = None
    workers: Annotated[int | None, running("--workers", "N", "Run on N new local Dask workers.")] = None
    precision: Annotated[str, running("--precision", "float32|float64", "The arithmetic.")] = "float32"
    device: Annotated[Word, running("--device", "cpu|gpu", "[default: the GPUs, if there are any]")] = None
    batch_size: Annotated[Word, running("--batch-size", "N", "The most blocks in one launch.")] = None

    def links(self) -> Iterator[Named]:
        raise NotImplementedError

    def options(self) -> list[dict[str, Any]]:
        """The grid of the experiment's own options."""
        return [{}]

    def usual_snrs(self, link: Any) -> Sequence[float]:
        return range(0, 31, 2)

    def usual_stops(self) -> dict[str, Any]:
        """Where no flag stops a point."""
        return {"relative_width": _RARE_WIDTH} if self.rare else {}

    def targets(self) -> dict[str, Any]:
        from pnjax.sweep.statistics.targets import Targets

        given = [
            flag_of(name)
            for name in Targets._fields
            if vars(self).get(name) != getattr(self.__class__, name, None)
        ]
        if len(given) > 1 and (self.target_ber or self.target_ngmi):
            raise InputError(f"{' and '.join(given)} are given; keep one")
        return {"targets": Targets().but(vars(self)), "skip_past_target": self.skip_past_target}

    def oscillators(self) -> dict[str, Any]:
        return {spec: self.load(spec) for spec in self.oscillator or [USUAL_OSCILLATOR]}

    def adjustments_for(self, link: Any) -> Adjustments:
        return self

    def _assumed(self, link: Any, spec: str) -> Any:
        from pnjax.experiments.registry import kind_of

        if spec.strip().lower() == "true":
            return None
        if not (level := re.fullmatch(r"\s*([-+−]?[\d.]+)\s*dB\s*", spec, re.IGNORECASE)):
            # A model in rad² a symbol stands as it is typed, whatever flags adjust the true oscillator.
            is_plain = spec.partition(":")[0].strip().lower() in _PLAIN_MODELS and "+" not in spec
            flags = self.adjustments_for(link)
            plain = Adjustments(flags.symbol_rate, both_ends=flags.both_ends)
            return (plain if is_plain else flags).load(spec)
        (gain_db,) = parse_levels([level[1]], "--assumed-oscillator")
        return kind_of(link).oscillator_of(link) * 10 ** (min(gain_db, 300) / 10) if gain_db else None

    def _with_rate(self, spec: str, parse: Any, link: Any) -> str:
        """A bandwidth in Hz needs the symbol rate, which an oscillator that is given per symbol has lost."""
        from pnjax.model.oscillators import symbol_rates

        estimator, rate = parse(spec), self.labels().get("symbol_rate")
        needs_it = rate and getattr(estimator, "is_in_hertz", False) and not estimator.symbol_rate
        return f"{spec},symbol_rate={rate:.12g}" if needs_it and not symbol_rates(link.oscillator) else spec

    def _curves(self) -> Iterator[Any]:
        """For flags with one symbol rate and one carrier, in place of their lists."""
        from pnjax.experiments.registry import experiment_for, kind_of, labelled
        from pnjax.sweep.api import snr_from_ebn0
        from pnjax.sweep.plan import Curve

        if self.snr and self.ebn0:
            raise InputError("--snr and --ebn0 are both given; keep one")
        levels = parse_levels(self.snr or self.ebn0 or [], "--ebn0" if self.ebn0 else "--snr")
        errors = parse_levels(self.snr_error or ["0"], "--snr-error")
        shared: dict[str, Any] = {"rounds": self.rounds, "precision": self.precision}
        for (link, names), spec in itertools.product(self.links(), self.assumed_oscillator or ["true"]):
            snr_db = snr_from_ebn0(link, levels) if self.ebn0 else levels or self.usual_snrs(link)
            load = Adjustments(self.adjustments_for(link).symbol_rate).load
            parse = partial(kind_of(link).parse_estimator, load=load)
            receivers = labelled(
                [self._with_rate(spec, parse, link) for spec in self.estimator or ["map"]], parse
            )
            shared["assumed_oscillator"] = self._assumed(link, spec)
            for own, error, label in itertools.product(self.options(), errors, receivers):
                experiment = experiment_for(link, receivers[label], snr_error=error, **shared, **own)
                yield Curve(label, experiment, snr_db, names | self.labels() | {"assumed_oscillator": spec})

    def curves(self) -> Iterator[Any]:
        grids: Any = self.symbol_rate, self.carrier
        for rate, carrier in itertools.product(*(grid or [None] for grid in grids)):
            yield from replace(self, symbol_rate=rate, carrier=carrier)._curves()

    def plan(self) -> "Plan":
        from pnjax.sweep.methods import RARE_BLOCKS
        from pnjax.sweep.plan import Plan, shard_of
        from pnjax.sweep.statistics.stopping import MAX_BLOCKS, StopRule

        given = {key: getattr(self, key) for key in ("blocks", "min_errors", "relative_width", "time_limit")}
        stops = {name: counted(name, value) for name, value in given.items() if value is not None}
        stops = stops or self.usual_stops()
        usual = RARE_BLOCKS if self.rare else _BLOCKS_WITH_A_GOAL if stops else USUAL_BLOCKS
        rule = StopRule(**{"blocks": MAX_BLOCKS if self.time_limit else usual, **stops}, rare=self.rare)
        shard = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", "0/1" if self.shard is None else self.shard)
        if not shard:
            raise InputError(f"--shard is {self.shard!r}; write I/N, such as 3/8")
        where: Any = {"shard": shard_of(int(shard[1]), int(shard[2])), "device": self.device}
        where["batch_size"] = counted("batch_size", self.batch_size)
        return Plan(self.curves(), rule, self.seed, **self.targets(), **where)
