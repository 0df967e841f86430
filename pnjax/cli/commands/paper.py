"""`pnjax paper`: the paper's figures, and a verdict on each of its claims."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from pnjax.cli.runtime import start_jax
from pnjax.errors import InputError


def paper(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the figures and tables.")],
    quick: Annotated[bool, typer.Option("--quick", help="Fewer SNRs and blocks.")] = False,
    seed: Annotated[int, typer.Option("--seed", metavar="N", help="Chooses the blocks.")] = 0,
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
    out = out.expanduser()
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()  # better to learn this now than after the run
    except OSError as error:
        raise InputError(f"cannot write to {out} ({error.strerror}); choose another --out") from None
    sizes = design.QUICK if quick else design.FULL
    with progress_bar() as show:
        found = measure(sizes, seed, lambda share: show(share, "of the points"))
    print_claims(write_report(found, seed, out))
    print(f"The figures, their data and claims.md are in {out}")


def register(app: typer.Typer) -> None:
    app.command()(paper)
