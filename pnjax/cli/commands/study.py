"""`pnjax study`: design a receiver's AR model, or a block's pilot layout."""

import dataclasses
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pnjax.cli import oscillator_options as source
from pnjax.cli.options import option
from pnjax.cli.runtime import start_jax
from pnjax.cli.sweep_options import link
from pnjax.errors import InputError

if TYPE_CHECKING:
    from pnjax.model.link import Link


Oscillator = Annotated[str, option("--oscillator", "SPEC", source.SPEC_HELP, source.HEADING)]
Modulation = Annotated[str | None, link("--modulation", "NAME", "Such as 64qam. [default: 16qam]")]
Points = Annotated[Path | None, link("--constellation", "FILE", "Your own points, in label order.")]
BlockLength = Annotated[str | None, link("--block-length", "K", "Symbols a block. [default: 101]")]
Spacing = Annotated[str | None, link("--pilot-spacing", "D", "Pilots at 0, D, 2D, ... [default: 20]")]
Layout = Annotated[Path | None, link("--pilot-file", "FILE", "A saved pilot layout.")]
Snr = Annotated[str, link("--snr", "DB", "Es/N0 as start:stop:step or a comma list. One design serves all.")]
trial = partial(option, heading="Simulation")
Blocks = Annotated[str, trial("--blocks", "N", "Blocks to simulate for each row; 0 simulates nothing.")]
Rounds = Annotated[int, trial("--rounds", "N", "Rounds of estimation and detection.")]
Seed = Annotated[int, trial("--seed", "N", "Chooses the blocks.")]
Out = Annotated[Path | None, option("--out", "DIR", "The folder for the table, the plot and the result.")]

_ADJUSTMENTS = ("symbol_rate", "carrier", "both_ends", "bandwidth", "remove_spurs", "trace")


def _link(flags: dict[str, Any]) -> "Link":
    from pnjax.cli import sweep_grid as words
    from pnjax.formats.oscillators.loader import load_oscillator
    from pnjax.model.link import Link

    def listed(name: str) -> list[str]:
        return [] if flags[name] is None else [flags[name]]

    def files(name: str) -> list[Path]:
        return [Path(text).expanduser() for text in listed(name)]

    constellations = words.constellations_of(listed("modulation"), files("constellation"))
    masks = words.pilot_masks(listed("block_length"), listed("pilot_spacing"), files("pilot_file"))
    for kind, found in (("constellation", constellations), ("block length and pilot layout", masks)):
        if len(found) > 1:
            raise InputError(f"a study takes one {kind}, not {len(found)}; run it once for each")
    oscillator = load_oscillator(flags["oscillator"], **{name: flags[name] for name in _ADJUSTMENTS})
    return Link(oscillator, next(iter(constellations.values())), masks[0][0])


def _trial(flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments that both studies take."""
    from pnjax.cli.study_output import check_folder, tell
    from pnjax.cli.sweep_grid import parse_count, parse_levels

    if flags["out"] is not None:
        check_folder(Path(flags["out"]).expanduser())
    return {
        "snr_db": parse_levels([flags["snr"]], "--snr"),
        "blocks": parse_count(flags["blocks"], "--blocks"),
        "rounds": flags["rounds"],
        "seed": flags["seed"],
        "progress": tell,
    }


def ar_order(
    context: typer.Context,
    oscillator: Oscillator = "flicker",
    symbol_rate: source.SymbolRate = None,
    carrier: source.Carrier = None,
    both_ends: source.BothEnds = False,
    bandwidth: source.Bandwidth = None,
    remove_spurs: source.RemoveSpurs = False,
    trace: source.TraceChoices = None,
    modulation: Modulation = None,
    constellation: Points = None,
    block_length: BlockLength = None,
    pilot_spacing: Spacing = None,
    pilot_file: Layout = None,
    snr: Snr = "10",
    orders: Annotated[
        str | None, option("--orders", "LIST", "A comma list, or start:stop:step. [default: 0,1,2,3,4,6,10]")
    ] = None,
    max_loss: Annotated[
        float, option("--max-loss", "SHARE", "How far the linearised MSE may exceed MAP's; 0.02 is 2 %.")
    ] = 0.02,
    blocks: Blocks = "10000",
    rounds: Rounds = 3,
    seed: Seed = 0,
    out: Out = None,
) -> None:
    """MSE, SER and cost against the smoother's AR order, for Levinson's coefficients and for trained ones.

    A sweep takes the result as --estimator eks:model=DIR/model.json.
    """
    start_jax()
    from pnjax.cli.study_output import report_ar_order
    from pnjax.cli.sweep_grid import parse_count, parse_levels
    from pnjax.studies.ar_order.study import study_ar_order

    wanted = None
    if orders is not None:
        wanted = [parse_count(f"{order:g}", "--orders") for order in parse_levels([orders], "--orders")]
    flags = context.params
    study = study_ar_order(_link(flags), orders=wanted, max_loss=max_loss, **_trial(flags))
    report_ar_order(study, flags, out and out.expanduser())


def pilots(
    context: typer.Context,
    count: Annotated[
        int | None, link("--pilots", "N", "The budget. The reference spreads it evenly from end to end.")
    ] = None,
    pilot_spacing: Spacing = None,
    pilot_file: Layout = None,
    block_length: BlockLength = None,
    snr: Snr = "30",
    oscillator: Oscillator = "flicker",
    symbol_rate: source.SymbolRate = None,
    carrier: source.Carrier = None,
    both_ends: source.BothEnds = False,
    bandwidth: source.Bandwidth = None,
    remove_spurs: source.RemoveSpurs = False,
    trace: source.TraceChoices = None,
    constellation: Points = None,
    modulation: Modulation = None,
    rounds: Rounds = 3,
    blocks: Blocks = "10000",
    seed: Seed = 0,
    out: Out = None,
) -> None:
    """The pilot positions of least mean BCRB, against a reference layout with as many pilots.

    One of --pilots, --pilot-spacing and --pilot-file sets the budget and the reference. A sweep takes the
    result as --pilot-file DIR/layout.json.
    """
    if count is not None and (pilot_spacing is not None or pilot_file is not None):
        raise InputError("--pilots, --pilot-spacing and --pilot-file each set the budget; keep one")
    start_jax()
    from pnjax.cli.study_output import report_pilots
    from pnjax.studies.pilots.study import evenly_spread, study_pilots

    flags = context.params
    given = _link(flags)
    if count is not None:
        given = dataclasses.replace(given, pilot_mask=evenly_spread(given.block_length, count))
    report_pilots(study_pilots(given, **_trial(flags)), flags, out and out.expanduser())


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Design an AR model or a pilot layout.", rich_markup_mode=None)
    group.command("ar-order")(ar_order)
    group.command("pilots")(pilots)
    app.add_typer(group, name="study")
