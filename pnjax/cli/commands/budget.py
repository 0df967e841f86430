"""`pnjax budget`: which oscillator does this link need?"""

from dataclasses import dataclass, fields
from functools import partial
from typing import Annotated, Any

from pnjax.cli.options import Word, option, taking
from pnjax.cli.sweep.flags import Number, SweepFlags, Words, counted, receiver, results
from pnjax.cli.sweep.session import KINDS, flags_of, session

budgeting = partial(option, heading="Budget")
_OF_A_SWEEP = (
    *("snr", "ebn0", "assumed_oscillator", "min_errors", "relative_width", "time_limit"),
    *("skip_past_target", "rare", "shard"),
)
_VARY = (
    "Give the loss against a setting of the oscillator, an option of the estimator, or a flag such as "
    "pilot-spacing: loop=10k:1M, loop=10k:1M:13 for 13 values, or taps=1,3,5."
)
_TOLERANCE = "The half width that the losses' intervals should have. [default: 0.02; 0.05 with a code]"
_BLOCKS = "Blocks a point, at most. [default: 17 million symbols; half that with a code]"
_ESTIMATORS = "As in pnjax sweep; repeatable. [default: ep; map with --waveform]"


@dataclass
class BudgetFlags:
    estimator: Annotated[Words, receiver("--estimator", "SPEC", _ESTIMATORS)] = None
    target_ser: Annotated[Number, results("--target-ser", "SER", "The SER to reach. [default: 0.001]")] = None
    max_loss: Annotated[float, budgeting("--max-loss", "DB", "What may be lost against a known phase.")] = 0.5
    vary: Annotated[Word, budgeting("--vary", "NAME=VALUES", _VARY)] = None
    tolerance: Annotated[Number, budgeting("--tolerance", "DB", _TOLERANCE)] = None
    blocks: Annotated[Word, budgeting("--blocks", "N", _BLOCKS)] = None


@taking(*KINDS, BudgetFlags, without=_OF_A_SWEEP)
def budget(given: dict[str, Any]) -> None:
    """Find each oscillator's loss and margin, the offsets that hurt, and a mask for its vendor.

    It takes the link's flags as pnjax sweep does, and finds the SNRs itself. With --out, the same command
    goes on where an earlier one stopped.
    """
    usual = {each.name: each.default for each in fields(SweepFlags)}
    flags = flags_of(
        usual | given | {"estimator": given["estimator"] or ["map" if given["waveform"] else "ep"]}
    )
    with session(flags) as (connect, check_stop):
        from pnjax.cli.budget.report import print_budget
        from pnjax.cli.budget.vary import candidates_of
        from pnjax.studies.budget.api import find_budgets, one_target
        from pnjax.sweep.progress import progress_bar

        varied, candidates = candidates_of(flags, given["vary"])
        sizes = {name: counted(name, given[name]) for name in ("blocks", "batch_size")}
        asked = candidates, given["max_loss"], one_target(given, candidates), flags.out
        running = {"seed": flags.seed, "client": connect(), "device": flags.device, **sizes}
        with progress_bar() as bar:

            def show(share: float, caption: str) -> None:
                check_stop()
                bar(share, caption)

            rows = find_budgets(*asked, show, given["tolerance"], varied, **running)

    print_budget(rows)
    if flags.out is not None and not flags.no_plots:
        from pnjax.plots.budget import budget_figure
        from pnjax.plots.style import save_figure

        save_figure(budget_figure(rows), flags.out / "budget")
