"""How far a run is, and a bar on stderr that shows it."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

LOG_LINE_SECONDS, REDRAW_SECONDS = 10.0, 0.25
BAR_WIDTH, LINE_WIDTH = 20, 90


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


@dataclass(frozen=True)
class SweepProgress:
    """How far a sweep is. Its `progress` function is called with one.

    Attributes:
        share_done: from 0 to 1.
        points_done: how many have stopped.
        points: how many there are.
        estimator: the label of the point that is being worked on.
        snr_db: its SNR.
        blocks: its blocks so far.
    """

    share_done: float
    points_done: int
    points: int
    estimator: str
    snr_db: float
    blocks: int

    def _caption(self) -> str:
        where = f"{self.estimator} at {self.snr_db:g} dB, {self.blocks:,} blocks"
        return printable(f"{self.points_done}/{self.points} points; {where}")


ProgressCallback = Callable[[SweepProgress], None]


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    """Takes a share and a caption. Draws a bar in a terminal or a notebook, and lines in a log."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    text = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), text
    bar = Progress(*columns, console=console, transient=True)
    task, next_line = bar.add_task("", total=1.0), 0.0

    def show(share: float, caption: str) -> None:
        nonlocal next_line
        if console.is_terminal and not console.is_jupyter:
            bar.update(task, completed=share, description=caption)
            bar.start()
        elif time.monotonic() >= next_line or share == 1:
            line = f"{share:4.0%} {caption}"
            if console.is_jupyter:  # rich's own bar would need ipywidgets there
                line = f"\r{'█' * int(share * BAR_WIDTH):░<{BAR_WIDTH}} {line:{LINE_WIDTH}}"
            print(line, end="" if console.is_jupyter and share < 1 else "\n", file=sys.stderr, flush=True)
            next_line = time.monotonic() + (REDRAW_SECONDS if console.is_jupyter else LOG_LINE_SECONDS)

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def progress_display() -> Iterator[ProgressCallback]:
    with progress_bar() as show:
        yield lambda state: show(state.share_done, state._caption())
