"""What the commands that simulate a link share: its flags by kind, where it runs, and stopping."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from typing import Any

from pnjax.cli.options import flag_of
from pnjax.cli.runtime import start_jax
from pnjax.cli.signals import stopped
from pnjax.cli.sweep.coded import CodedFlags
from pnjax.cli.sweep.flags import SweepFlags
from pnjax.cli.sweep.ofdm import OFDMFlags
from pnjax.cli.sweep.uncoded import UncodedFlags
from pnjax.errors import InputError

# The last one whose flag is given is taken, or else the first.
KINDS: tuple[type[SweepFlags], ...] = (UncodedFlags, CodedFlags, OFDMFlags)


def flags_of(given: dict[str, Any]) -> SweepFlags:
    """Those of the kind of link that is asked for. A flag of another kind is refused."""
    kind = next((kind for kind in reversed(KINDS) if given.get(kind.CHOSEN_BY)), KINDS[0])
    own = {each.name for each in fields(kind)}
    for other in KINDS:
        for name in (each.name for each in fields(other) if each.name not in own):
            if given[name] not in (getattr(other, name), []):
                is_later = KINDS.index(other) > KINDS.index(kind)
                cure = f"add {flag_of(other.CHOSEN_BY)}" if is_later else f"leave out {flag_of(name)}"
                raise InputError(f"{flag_of(name)} is for {other.TITLE}, not {kind.TITLE}; {cure}")
    return kind(**{name: given[name] for name in own} | {"out": given["out"] and given["out"].expanduser()})


def _check_stop() -> None:
    if stopped.is_set():
        raise KeyboardInterrupt


@contextmanager
def session(flags: SweepFlags) -> Iterator[tuple[Callable[[], Any], Callable[[], None]]]:
    """Starts JAX. It gives a function that returns any Dask client, and one that raises once told to stop."""
    scheduler, workers = flags.scheduler, flags.workers
    if scheduler is not None and workers is not None:
        raise InputError("--scheduler and --workers are both given; join a cluster or start one, not both")
    if flags.device == "cpu" and scheduler is None:
        os.environ["JAX_PLATFORMS"] = "cpu"  # or JAX would still reserve the memory of any GPU
    start_jax(cpu_only=scheduler is not None or workers is not None)
    from pnjax.sweep.runners.cluster import joined_cluster, local_cluster

    def connect() -> Any:
        if scheduler is not None:
            return stack.enter_context(joined_cluster(scheduler))
        return None if workers is None else stack.enter_context(local_cluster(workers))

    with ExitStack() as stack:
        try:
            yield connect, _check_stop
        except KeyboardInterrupt:
            kept = "run the same command to go on" if flags.out else "nothing was kept, as there is no --out"
            print(f"pnjax: stopped; {kept}", file=sys.stderr)
            raise
