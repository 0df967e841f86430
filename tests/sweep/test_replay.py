import numpy as np
import pytest

from pnjax.errors import InputError
from pnjax.sweep.api import run_sweep
from pnjax.sweep.replay import redraw_block
from tests.sweep.synthetic import rows_with


def nearest_point_errors(link, blocks):
    """The errors of a receiver that knows the phase."""
    derotated = np.asarray(blocks.received) * np.exp(-1j * np.asarray(blocks.phase))
    decided = np.abs(derotated[..., None] - np.asarray(link.constellation.points)).argmin(axis=-1)
    return int((decided != np.asarray(blocks.labels))[:, ~link.pilot_mask].sum())


def test_each_block_drawn_again_alone_has_the_errors_that_the_sweep_counted(link, tmp_path):
    (row,) = run_sweep(link, "perfect", 17, blocks=40, seed=9, out=tmp_path)
    errors = [nearest_point_errors(*redraw_block(tmp_path, row, block)) for block in range(40)]
    assert sum(errors) == row.symbol_errors > 0
    assert tuple(np.flatnonzero(errors)[:5]) == row.failed_examples
    assert redraw_block(tmp_path, row, 0)[0] == link

    (stranger,) = rows_with("map", {10: 0.1})
    with pytest.raises(InputError, match="does not come from"):
        redraw_block(tmp_path, stranger, 0)
