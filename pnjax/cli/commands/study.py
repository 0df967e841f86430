"""`pnjax study`: design a receiver's AR model, or a block's pilot layout."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pnjax.cli.options import Word, check_writable, option, taking
from pnjax.cli.oscillator_options import HEADING, SPEC_HELP, Adjustments
from pnjax.cli.runtime import start_jax
from pnjax.cli.sweep.flags import link
from pnjax.cli.sweep.words import parse_count, parse_levels
from pnjax.errors import InputError

trial = partial(option, heading="Simulation")
Snr = Annotated[str, link("--snr", "DB", "Es/N0 as start:stop:step or a comma list. One design serves all.")]
_ORDERS = "A comma list, or start:stop:step. [default: 0,1,2,3,4,6,10]"
_MAX_LOSS = "How far the linearised MSE may exceed MAP's; 0.02 is 2 %."
_PILOTS = "The budget. The reference spreads it evenly from end to end."


@dataclass
class StudyFlags(Adjustments):
    oscillator: Annotated[str, option("--oscillator", "SPEC", SPEC_HELP, HEADING)] = "flicker"
    modulation: Annotated[Word, link("--modulation", "NAME", "Such as 64qam. [default: 16qam]")] = None
    constellation: Annotated[Path | None, link("--constellation", "FILE", "Your own points.")] = None
    block_length: Annotated[Word, link("--block-length", "K", "Symbols a block. [default: 101]")] = None
    pilot_spacing: Annotated[Word, link("--pilot-spacing", "D", "Pilots at 0, D, ... [default: 20]")] = None
    pilot_file: Annotated[Path | None, link("--pilot-file", "FILE", "A saved pilot layout.")] = None
    snr: Snr = "10"
    blocks: Annotated[str, trial("--blocks", "N", "Blocks for each row; 0 simulates nothing.")] = "10000"
    rounds: Annotated[int, trial("--rounds", "N", "Rounds of estimation and detection.")] = 3
    seed: Annotated[int, trial("--seed", "N", "Chooses the blocks.")] = 0
    out: Annotated[Path | None, option("--out", "DIR", "The folder for the table, plot and result.")] = None

    def arguments(self) -> dict[str, Any]:
        """Those that both studies take."""
        start_jax()
        from pnjax.cli.study_output import tell
        from pnjax.cli.sweep.carrier import constellations_of, pilot_masks
        from pnjax.model.link import Link

        def listed(value: Any) -> Any:
            return [] if value is None else [value.expanduser() if isinstance(value, Path) else value]

        points = constellations_of(listed(self.modulation), listed(self.constellation))
        masks = pilot_masks(listed(self.block_length), listed(self.pilot_spacing), listed(self.pilot_file))
        for kind, found in (("constellation", points), ("block length and pilot layout", masks)):
            if len(found) > 1:
                raise InputError(f"a study takes one {kind}, not {len(found)}; run it once for each")
        given = Link(self.load(self.oscillator), next(iter(points.values())), masks[0][0])
        for folder in listed(self.out):
            check_writable(folder)
        sizes = {"snr_db": parse_levels([self.snr], "--snr"), "blocks": parse_count(self.blocks, "--blocks")}
        return {"link": given, **sizes, "rounds": self.rounds, "seed": self.seed, "progress": tell}


@dataclass
class OrderFlags(StudyFlags):
    orders: Annotated[Word, option("--orders", "LIST", _ORDERS)] = None
    max_loss: Annotated[float, option("--max-loss", "SHARE", _MAX_LOSS)] = 0.02


@dataclass
class PilotFlags(StudyFlags):
    snr: Snr = "30"
    pilots: Annotated[int | None, link("--pilots", "N", _PILOTS)] = None


@taking(OrderFlags)
def ar_order(given: dict[str, Any]) -> None:
    """MSE, SER and cost against the smoother's AR order, for Levinson's coefficients and for trained ones.

    A sweep takes the result as --estimator eks:model=DIR/model.json.
    """
    arguments = (flags := OrderFlags(**given)).arguments()
    from pnjax.cli.study_output import report_ar_order
    from pnjax.studies.ar_order.study import study_ar_order

    if flags.orders is not None:
        levels = parse_levels([flags.orders], "--orders")
        arguments["orders"] = [parse_count(f"{level:g}", "--orders") for level in levels]
    study = study_ar_order(**arguments, max_loss=flags.max_loss)
    report_ar_order(study, given, flags.out and flags.out.expanduser())


@taking(PilotFlags)
def pilots(given: dict[str, Any]) -> None:
    """The pilot positions of least mean BCRB, against a reference layout with as many pilots.

    One of --pilots, --pilot-spacing and --pilot-file sets the budget and the reference. A sweep takes the
    result as --pilot-file DIR/layout.json.
    """
    flags = PilotFlags(**given)
    if flags.pilots is not None and (flags.pilot_spacing is not None or flags.pilot_file is not None):
        raise InputError("--pilots, --pilot-spacing and --pilot-file each set the budget; keep one")
    arguments = flags.arguments()
    from pnjax.cli.study_output import report_pilots
    from pnjax.studies.pilots.study import evenly_spread, study_pilots

    if flags.pilots is not None:
        spread = evenly_spread(arguments["link"].block_length, flags.pilots)
        arguments["link"] = replace(arguments["link"], pilot_mask=spread)
    report_pilots(study_pilots(**arguments), given, flags.out and flags.out.expanduser())
