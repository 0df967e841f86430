"""The contract between a sweep and what it simulates.

An experiment describes itself for the store, and prepares a model for each SNR. The model runs a tile of
blocks, and returns named counts.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from jax import Array

Json = dict[str, Any]
PRECISIONS = ("float32", "float64")
Counts = dict[str, Array]
"""One finite number for each block, under each name. "flagged" marks the blocks that deserve a look."""
SCALINGS = {f"information_loss_{power}": 2.0**power for power in (*range(-20, -4, 2), *range(-4, 7))}
"""The counts of the information that a block's LLRs lose when they are scaled by this, or 0 if not tried."""


class Column(NamedTuple):
    """How a column of the results follows from one count. With m its mean over blocks, divided by `size`:

    | form | the column |
    |---|---|
    | size | `size` for each block, whatever the counts |
    | total | the count's sum |
    | mean, root | m, and its square root |
    | shortfall | the GMI: `full` - m at the best of `SCALINGS`, or between them |
    | rate | m, which lies from 0 to 1, with its 95 % interval |
    | angle | m, a mean square of wrapped angles, with its interval. `full` is the pilots', or 0 for slips |
    """

    form: str
    counted: str = ""
    size: int = 1
    full: float = 0.0


class Readout(NamedTuple):
    """From counts to a row. It is stored, so a folder is read without its experiment."""

    columns: dict[str, Column]
    headline: str
    """The column that stop rules and summaries read: "ser", "fer", or "mse" where nothing can be wrong."""
    information: float = 0.0
    """The bits that each unit of Es carries, for Eb/N0. It is 0 where that is not known."""

    @property
    def errors(self) -> str:
        """The count behind the headline error rate, if there is one."""
        column = self.columns[self.headline]
        return column.counted if column.form == "rate" else ""


class Description(NamedTuple):
    """Experiments with equal `settings` and `receiver` give the same counts. `labels` only name them."""

    settings: Json
    """What is sent. Experiments that share it see the same blocks, and form a scenario."""
    receiver: Json
    """Its "kind" and its options, and from 2 on its "revision"."""
    labels: Json
    readout: Readout
    stages: tuple[str, ...] = ()
    """Those of `REVISIONS` that the counts depend on."""


class Model(Protocol):
    """A pytree. Models that differ only in the values of their leaves share one compiled program."""

    @property
    def count(self) -> Callable[..., Counts]:
        """`count(keys)` runs one block for each key. A block's counts depend on its own key alone."""


class PreparedModel(NamedTuple):
    model: Model
    tile: int
    """The most blocks to take at a time."""
    block_length: int
    caveat: str = ""
    depth: int = 1
    """Above 1, `count` takes this many tiles at a time, and then how many of those blocks are wanted."""


class Experiment:
    """One receiver on one link. It is pickled for a cluster, and refuses bad input when it is made."""

    precision: str

    def describe(self) -> Description:
        raise NotImplementedError

    def prepare(self, snr_db: float) -> PreparedModel:
        """For the device that is the `target`. JAX is set to `precision` meanwhile."""
        raise NotImplementedError

    def bounds(self, snr_db: float) -> tuple[float | None, float | None]:
        """The mean BCRB with the pilots known, and with every symbol known."""
        return None, None

    @property
    def has_waterfall(self) -> bool:
        """Whether its error rate falls so steeply that a sweep skips most of its SNRs."""
        return False

    @property
    def runs_users_code(self) -> bool:
        return False
