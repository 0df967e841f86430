"""Long vectors, and ways to take them a part at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike

FEWEST_SYMBOLS = 16
BLOCK_LENGTH = 2048
MARGIN = 256
# Whatever changes slowly is kept as one value for this many samples.
SPAN = 16
READ_AT_ONCE = 2**18
# The chance that a test finds a fault in a capture that has none, and the deviations that go with it.
FALSE_ALARM, DEVIATIONS = 1e-4, 3.7
Report = Callable[[float], None]
Positions = Sequence[int] | np.ndarray
Items = TypeVar("Items", list[Any], range, np.ndarray)


class Sliceable(Protocol):
    """A vector that may stay on disk: an array, a memory map, or the `samples` of `read_capture`."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: slice, /) -> Any: ...


class View:
    """A complex vector that is read only as it is indexed. It supports `len` and `numpy.asarray`."""

    dtype, ndim = np.dtype(np.complex64), 1

    def __len__(self) -> int:
        raise NotImplementedError

    def read(self, start: int, stop: int) -> np.ndarray:
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice | int | np.integer):
            return np.asarray(self)[index]
        wanted = range(len(self))[index]
        if isinstance(wanted, int):
            return self.read(wanted, wanted + 1)[0]
        if not wanted:
            return np.empty(0, self.dtype)
        first, last = sorted((wanted[0], wanted[-1]))
        return self.read(first, last + 1)[:: wanted.step]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        whole = np.empty(len(self), dtype or self.dtype)
        for start in range(0, len(self), READ_AT_ONCE):
            whole[start : start + READ_AT_ONCE] = self[start : start + READ_AT_ONCE]
        return whole


@dataclass(frozen=True, eq=False)
class Computed(View):
    length: int
    compute: Callable[[int, int], np.ndarray]

    def __len__(self) -> int:
        return self.length

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.compute(start, stop)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickled or copied, it is a plain array, since the file behind it cannot go along."""
        return np.asarray, (np.asarray(self),)


class Block(NamedTuple):
    """It is read from `start`, and its results are kept from `first` to `stop`."""

    start: int
    first: int
    stop: int

    @property
    def in_capture(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def in_block(self) -> slice:
        return slice(self.first - self.start, self.stop - self.start)


def rising(progress: Report | None, first: float = 0, last: float = 1) -> Report:
    """For one stage of the work. While a burst takes another pass, the share that is done stands still."""
    highest = -1.0

    def report(share: float) -> None:
        nonlocal highest
        if progress is not None and share > highest:
            progress(first * (1 - share) + last * (highest := share))

    return report


def read_rows(values: Sliceable, starts: Positions, length: int, dtype: type = np.complex64) -> np.ndarray:
    """Segments of `values`, with zeros past its end."""
    rows: np.ndarray = np.zeros((len(starts), length), dtype)
    for row, start in zip(rows, map(int, starts), strict=True):
        part = values[start : start + length]
        row[: len(part)] = part
    return rows


def covering_blocks(length: int) -> list[Block]:
    """Every kept symbol has at least `MARGIN` more on each side, as far as the capture goes."""
    last_start = max(length - BLOCK_LENGTH, 0)
    starts = [*range(0, last_start, BLOCK_LENGTH - 2 * MARGIN), last_start]
    seams = [0, *(start + BLOCK_LENGTH - MARGIN for start in starts[:-1]), length]
    return [Block(*edges) for edges in zip(starts, seams, seams[1:], strict=False)]


def in_groups(items: Items, size: int) -> Iterator[Items]:
    return (items[first : first + size] for first in range(0, len(items), size))


def spread_over(items: np.ndarray, count: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)]


def in_spans(values: Sliceable, span: int) -> Iterator[np.ndarray]:
    """All of `values` as arrays of shape (spans, span), with zeros past the end."""
    for group in in_groups(range(0, len(values), span), max(READ_AT_ONCE // span, 1)):
        yield read_rows(values, group[:1], span * len(group), complex).reshape(-1, span)


def span_sums(values: np.ndarray) -> np.ndarray:
    """In single precision."""
    dtype = np.complex64 if np.iscomplexobj(values) else np.float32
    return np.add.reduceat(values, np.arange(0, len(values), SPAN), dtype=dtype)
