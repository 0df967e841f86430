"""A capture's constellation before and after recovery, and its phase track."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pnjax.plots.style import COLOURS, new_figure, plain
from pnjax.recovery.result import Recovery
from pnjax.recovery.spans import Sliceable, read_rows, spread_over

_SHOWN_SAMPLES = 10_000
_SEGMENT_LENGTH = 500
_TRACK_POINTS = 4000
_MARKED_SLIPS = 200


def _shown_positions(recovery: Recovery) -> np.ndarray:
    """Of segments from all over the bursts, as rows."""
    edges = [(burst.start, burst.stop) for burst in recovery.bursts] or [(0, len(recovery.phase))]
    length = min(_SEGMENT_LENGTH, *(stop - start for start, stop in edges))
    starts = np.concatenate([np.arange(start, stop - length + 1, length) for start, stop in edges])
    return np.add.outer(spread_over(starts, _SHOWN_SAMPLES // length), np.arange(length))


def _scatter(panel: Axes, values: np.ndarray, title: str) -> None:
    reach = 1.25 * float(np.quantile(np.abs(values), 0.99)) or 1.0
    size, opacity = (2, 0.35) if len(values) > 1000 else (10, 0.8)
    panel.scatter(values.real, values.imag, size, COLOURS[0], alpha=opacity, linewidths=0, rasterized=True)
    panel.set(title=title, xlabel="I", ylabel="Q", xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")


def _track(panel: Axes, recovery: Recovery) -> None:
    positions = np.unique(np.linspace(0, len(recovery.phase) - 1, _TRACK_POINTS).astype(int))
    wander = recovery.phase[positions] - 2 * np.pi * recovery.frequency_offset * positions
    is_on = recovery.symbols[positions] != 0
    panel.plot(positions, np.where(is_on, wander, np.nan), linewidth=0.8)
    if len(recovery.slips) and is_on.any():
        marked = recovery.slips[:: -(-len(recovery.slips) // _MARKED_SLIPS)]
        label = f"Suspected slips ({len(recovery.slips)})"
        heights = np.interp(marked, positions[is_on], wander[is_on])
        panel.plot(marked, heights, "x", color=COLOURS[1], label=label)
        panel.legend()
    title = f"Phase, less {recovery.frequency_offset:.3g} cycles a symbol"
    panel.set(title=title, xlabel="Symbol", ylabel="Phase (rad)")


def recovery_figure(samples: Sliceable, recovery: Recovery, name: str = "") -> Figure:
    """`samples` are at one a symbol."""
    figure, (before, after, track) = new_figure(1, 3, (13.5, 4.4), width_ratios=(1, 1, 1.5))
    rows = _shown_positions(recovery)
    positions, corrected = rows.ravel(), samples if recovery.corrected is None else recovery.corrected
    both = samples, corrected
    shown, rotated = (read_rows(each, rows[:, 0], rows.shape[1], complex).ravel() for each in both)
    _scatter(before, shown, "As captured" if recovery.front_end is None else "Filtered and timed")
    rotated *= np.exp(-1j * recovery.phase[positions]) / recovery.gain
    _scatter(after, rotated, f"Recovered: SNR {recovery.snr_db:.1f} dB, EVM {100 * recovery.evm:.1f} %")
    points = np.unique(recovery.symbols[positions])
    after.plot(points.real, points.imag, "+", color=COLOURS[1], markersize=5 if len(points) < 100 else 2)
    _track(track, recovery)
    figure.suptitle(plain(name) + ("" if recovery.locked else "  (NOT LOCKED)"))
    return figure
