"""The public names of sweeps, studies, files and recovery. Each is kept in every later release."""

from pnjax.formats.alist import read_alist
from pnjax.formats.captures.reader import Capture, read_capture
from pnjax.formats.oscillators.loader import load_oscillator
from pnjax.formats.saved.layouts import load_layout, save_layout
from pnjax.formats.saved.models import save_model
from pnjax.formats.traces.reader import Trace, read_trace
from pnjax.learning.calibration import Calibration, calibrate
from pnjax.plots.api import plot_budget, plot_sweep
from pnjax.recovery.api import recover
from pnjax.recovery.dvbs2.api import recover_dvbs2
from pnjax.recovery.front_end.api import to_symbols
from pnjax.recovery.recording import repeating_pilots
from pnjax.recovery.result import Recovery
from pnjax.studies.ar_order.study import AROrderStudy, study_ar_order
from pnjax.studies.budget.api import run_budget
from pnjax.studies.budget.result import Budget
from pnjax.studies.pilots.study import PilotStudy, study_pilots
from pnjax.sweep.api import run_experiment, run_sweep, snr_from_ebn0
from pnjax.sweep.progress import SweepProgress
from pnjax.sweep.replay import redraw_block
from pnjax.sweep.runners.compile_cache import enable_cache
from pnjax.sweep.statistics.summary import SweepSummary, summarize_sweep
from pnjax.sweep.store.merging import load_sweep, merge_sweeps
from pnjax.sweep.store.rows import SweepRow

__all__ = [
    "AROrderStudy",
    "Budget",
    "Calibration",
    "Capture",
    "PilotStudy",
    "Recovery",
    "SweepProgress",
    "SweepRow",
    "SweepSummary",
    "Trace",
    "calibrate",
    "enable_cache",
    "load_layout",
    "load_oscillator",
    "load_sweep",
    "merge_sweeps",
    "plot_budget",
    "plot_sweep",
    "read_alist",
    "read_capture",
    "read_trace",
    "recover",
    "recover_dvbs2",
    "redraw_block",
    "repeating_pilots",
    "run_budget",
    "run_experiment",
    "run_sweep",
    "save_layout",
    "save_model",
    "snr_from_ebn0",
    "study_ar_order",
    "study_pilots",
    "summarize_sweep",
    "to_symbols",
]  # fmt: skip
