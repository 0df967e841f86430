"""`pnjax paper`: the paper's figures, and a verdict on each of its claims."""

from pathlib import Path
from typing import Annotated

from pnjax.cli.options import check_writable, option
from pnjax.cli.runtime import start_jax


def paper(
    out: Annotated[Path, option("--out", "DIR", "The folder for the figures and tables.")],
    quick: Annotated[bool, option("--quick", "", "Fewer SNRs and blocks.")] = False,
    seed: Annotated[int, option("--seed", "N", "Chooses the blocks.")] = 0,
) -> None:
    """Reproduce the six figures of Khanzadi, Krishnan and Eriksson's paper, and test its claims."""
    start_jax()
    from pnjax.cli.paper_report import print_claims, write_report
    from pnjax.experiments.runner import MAX_SEED
    from pnjax.numerics.checks import whole_number
    from pnjax.studies.paper import design
    from pnjax.studies.paper.measure import measure
    from pnjax.sweep.progress import progress_bar

    whole_number("the seed", seed, 0, MAX_SEED)
    check_writable(out := out.expanduser())
    out.mkdir(parents=True, exist_ok=True)
    sizes = design.QUICK if quick else design.FULL
    with progress_bar() as show:
        found = measure(sizes, seed, lambda share: show(share, "of the points"))
    print_claims(write_report(found, seed, out))
    print(f"The figures, their data and claims.md are in {out}")
