"""One receiver on one link, as a budget tries it with other oscillators. Each point is a sweep of its own."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from pnjax.errors import InputError, kept_warnings
from pnjax.estimators.references import Perfect
from pnjax.model.oscillators import CarrierOffset, Oscillator, Scaled, Sum, Wiener, leaves_of
from pnjax.model.toeplitz import variogram
from pnjax.studies.budget.crossing import Probe, at_checkpoint
from pnjax.sweep.plan import Curve, Plan
from pnjax.sweep.run import run_plan
from pnjax.sweep.statistics.stopping import StopRule
from pnjax.sweep.statistics.targets import Aim, Targets
from pnjax.sweep.store.record import content_id

if TYPE_CHECKING:
    from distributed import Client

# For the first search: lost frames, or else errors, or else symbols.
_FRAMES, _ERRORS, _SYMBOLS = 12, 200, 2**16
# A lost frame has about this share of its bits wrong.
_BITS_OF_A_LOST_FRAME = 0.01
_USUAL_SYMBOLS, _MOST_SYMBOLS = {"ser": 2**24, "fer": 2**23}, 2**32
# Stands in where the phase is known, so that the parts of a budget share their points.
_ANY_OSCILLATOR, _STEADY = Wiener(1e-8), 0.01


@dataclass(frozen=True)
class Running:
    """What all the points of a budget share. `on_point` is told of each one's progress."""

    targets: Targets
    folder: Path
    on_point: Callable[[Any], None]
    counted: dict[object, int]
    """The symbols of each point so far."""
    seed: int = 0
    blocks: int | None = None
    client: Client | None = None
    device: str | None = None
    batch_size: int | None = None


class Bench:
    """`part` is the noise of one end. A carrier offset is no part of it, nor is OFDM's other oscillator."""

    def __init__(self, curve: Curve, running: Running) -> None:
        self.curve, self.running = curve, running
        self.experiment = cast(Any, curve.experiment)
        self.link, readout = self.experiment.link, curve.description.readout
        self.aim: Aim = running.targets.aim(readout.headline)
        self.is_coded, self.information = readout.headline == "fer", readout.information
        if self.aim.column.replace("ngmi", "gmi") not in readout.columns:
            raise InputError("every symbol is a pilot, so nothing can be lost; put the pilots further apart")
        if isinstance(self.experiment.estimator, Perfect):
            raise InputError("perfect is what a budget's losses are measured from; leave it out")

        self.is_ofdm = hasattr(self.link, "waveform")
        ends = [name for name in ("oscillator", "tx_oscillator") if getattr(self.link, name, None)]
        whole = getattr(self.link, ends[0])
        self._ends = [name for name in ends if getattr(self.link, name) == whole]
        self._copies = 2 if curve.names.get("both_ends") and not self.is_ofdm else 1
        sources = [Scaled(source, gain / self._copies) for source, gain in leaves_of(whole)]
        self._offsets = [each for each in sources if isinstance(each.source, CarrierOffset)]
        if len(self._offsets) == len(sources):
            raise InputError("a carrier offset alone has no spectrum to budget; add an oscillator's noise")
        self.part = Sum(tuple(each for each in sources if each not in self._offsets))

        symbols, column = readout.columns["symbols"].size, readout.columns.get(self.aim.column)
        # The errors that one block has at the target, on average, and how many the first search takes.
        self._errors, wanted = {
            "fer": (self.aim.level, _FRAMES),
            "coded_ber": (min(self.aim.level / _BITS_OF_A_LOST_FRAME, 1), _FRAMES),
            "ngmi": (symbols * min(self.aim.level * _ERRORS, 1), _SYMBOLS),
        }.get(self.aim.column) or (self.aim.level * (column.size if column else 1), _ERRORS)
        needed = wanted / self._errors
        if needed > (4 * running.blocks if running.blocks else _MOST_SYMBOLS / symbols):
            cure = "raise --blocks" if running.blocks else "take a higher target, or allow them with --blocks"
            raise InputError(f"a target of {self.aim} needs about {needed:.2g} blocks at each point; {cure}")
        usual = at_checkpoint(max(_USUAL_SYMBOLS[readout.headline] / symbols, needed))
        self.most_blocks = running.blocks or usual
        self.first_blocks = min(at_checkpoint(needed), self.most_blocks)
        self.fewest_blocks = at_checkpoint(needed / 16)

    @property
    def overhead_db(self) -> float:
        """Of the pilots: the energy of all the symbols over that of the data."""
        link = self.link
        data = link.waveform.data_mask[link.waveform.allocated] if self.is_ofdm else ~link.pilot_mask
        return -10 * math.log10(data.mean())

    def _link_with(self, part: Oscillator | None) -> Any:
        if part is None:
            return self.link
        whole = Sum((part, *self._offsets)) * self._copies
        return replace(self.link, **dict.fromkeys(self._ends, whole))

    def _probe(self, experiment: Any, snr_db: float, blocks: int, seed: int) -> Probe:
        curve, running = replace(self.curve, experiment=experiment, snr_db=round(snr_db, 3)), self.running
        where: Any = {"device": running.device, "batch_size": running.batch_size, "wants_bounds": False}
        plan = Plan([curve], StopRule(blocks), (running.seed + seed) % 2**32, running.targets, **where)
        (key,) = plan.lay_out(is_stored=True)[0].points
        with kept_warnings():  # a row keeps its own, and most points are not the user's
            (row,) = run_plan(
                plan, running.folder / content_id(key._asdict()), running.client, running.on_point
            )
        running.counted[key] = max(running.counted.get(key, 0), row.symbols or 0)
        value, low, high = (self.aim.falling(vars(row), side) for side in ("", "_low", "_high"))
        return Probe.of(snr_db, value, low, high, self.aim.level, self._errors * blocks, row)

    def receive(
        self,
        part: Oscillator | None,
        snr_db: float,
        blocks: int,
        seed: int = 0,
        tuned_for: Oscillator | None = None,
    ) -> Probe:
        """With this part in the place of the link's own. `seed` is added to the budget's."""
        assumed = tuned_for and self.experiment.oscillator_of(self._link_with(tuned_for))
        changed = replace(self.experiment, link=self._link_with(part), assumed_oscillator=assumed)
        return self._probe(changed, snr_db, blocks, seed)

    def know_phase(self, part: Oscillator | None, snr_db: float, blocks: int, seed: int = 0) -> Probe:
        """On an uncoded carrier the phase turns the noise, so a part that wanders needs its own points."""
        link = self._link_with(part)
        is_shared = part is _ANY_OSCILLATOR or self.is_coded or self.is_ofdm
        if is_shared or variogram(link.oscillator.acf(link.block_length)).max() < _STEADY:
            link = replace(
                link, oscillator=_ANY_OSCILLATOR, **({"tx_oscillator": None} if self.is_ofdm else {})
            )
        known = replace(self.experiment, link=link, estimator=Perfect(), snr_error=0.0)
        return self._probe(known, snr_db, blocks, seed)

    def reference(self, snr_db: float, blocks: int) -> Probe:
        return self.know_phase(_ANY_OSCILLATOR, snr_db, blocks)
