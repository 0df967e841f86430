"""Drawing one block of a sweep again, to look at a failure."""

from pathlib import Path

import jax

from pnjax.errors import InputError
from pnjax.model.description import rebuild
from pnjax.model.link import Link
from pnjax.model.transmit import Blocks, transmit
from pnjax.sweep.store.folder import read_folder
from pnjax.sweep.store.merging import Folder
from pnjax.sweep.store.rows import SweepRow


def redraw_block(source: Link | Folder, row: SweepRow, block: int) -> tuple[Link, Blocks]:
    """The link, and block number `block` of a row as a batch of one.

    `source` is the sweep's link or its folder. `row.failed_examples` holds numbers worth a look.
    A row that pools several seeds is drawn with its first.
    """
    if isinstance(source, Link):
        link = source
    else:
        scenarios = read_folder(Path(source)).scenarios
        if row.scenario not in scenarios:
            raise InputError(f"the row does not come from {source}; take one from load_sweep of that folder")
        link = rebuild(scenarios[row.scenario].settings["link"])
    with jax.enable_x64(row.precision == "float64"):
        return link, transmit(jax.random.key(row.seeds[0]), link, row.snr_db, 1, first_block=block)
