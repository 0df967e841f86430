"""`pnjax selftest`: does this device give the right numbers, and how fast?"""

import sys
from typing import Annotated

import typer

from pnjax.cli.options import Word, option
from pnjax.cli.runtime import start_jax
from pnjax.errors import unknown_name

DISAGREES = 1


def selftest(
    only: Annotated[list[str] | None, option("--only", "NAME", "Run this check alone; repeatable.")] = None,
    device: Annotated[Word, option("--device", "cpu|gpu", "The default is the GPU if there is one.")] = None,
) -> None:
    """Compare every estimator, the decoder and each kind of link with float64 references on the CPU.

    It takes a few minutes, prints a report in Markdown, and exits with 1 if anything disagrees.
    """
    start_jax()
    from pnjax.device.machine import environment_of, select_devices
    from pnjax.studies.selftest import checks, outcome_of

    known, failed = checks(), []
    for name in only or ():
        if name not in known:
            raise unknown_name("check", name, known)
    tested, cpu = select_devices(device)[0], select_devices("cpu")[0]
    driver = " ".join(tested.client.platform_version.split())
    for name, value in (environment_of([tested]) | {"system": sys.platform, "backend": driver}).items():
        print(f"- {name}: {value}")

    headings = "check | verdict | widest gap | in | tolerance | million symbols a second"
    print(f"\n| {headings} |\n" + "|---" * 6 + "|")
    for name in (names := list(dict.fromkeys(only or known))):
        result = outcome_of(known[name], tested, cpu)
        speed = result.symbols_a_second / 1e6
        cells = f"{result.gap:.1e} | {result.quantity} | {result.tolerance:g} | {speed:.3g}"
        print(f"| {name} | {'agrees' if result.agrees else 'FAILS'} | {cells} |", flush=True)
        failed += [] if result.agrees else [name]

    print(f"\n{len(names) - len(failed)} of {len(names)} checks agree.")
    if failed:
        print(f"Do not publish this device's numbers for: {', '.join(failed)}.")
        raise typer.Exit(DISAGREES)
