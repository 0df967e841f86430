"""From a tally to the measured columns of a row."""

import math

from pnjax.experiments.contract import Json, Readout
from pnjax.sweep.statistics.information import gmi
from pnjax.sweep.statistics.intervals import interval, with_limits
from pnjax.sweep.statistics.tally import Tally


def figures_of(tally: Tally, readout: Readout) -> Json:
    """Without blocks there are no means."""
    failed, flagged = tally[readout.errors].nonzero, tally["flagged"].nonzero
    figures: Json = {"blocks": tally.blocks, "failed_blocks": failed, "flagged_blocks": flagged}
    for name, column in readout.columns.items():
        total, size = tally[column.counted].total, column.size * tally.blocks
        if column.form in ("size", "total"):
            figures[name] = size if column.form == "size" else int(total)
        elif size and column.form in ("rate", "angle"):
            figures |= with_limits(name, interval(tally, column))
        elif size and column.form == "shortfall":
            figures |= gmi(tally, column, readout.columns["bits"].size)
        elif size:
            figures[name] = math.sqrt(total / size) if column.form == "root" else float(total / size)
    return figures | {"failed_examples": tally.failed_examples, "flagged_examples": tally.flagged_examples}
