"""The numerology of a slot, and where its DM-RS and PT-RS lie (TS 38.211)."""

import math
import re
from typing import Any

import numpy as np

from pnjax.errors import InputError, note, unknown_name
from pnjax.numerics.arrays import Values, namespace
from pnjax.numerics.checks import checked_count, checked_number, checked_vector
from pnjax.numerics.node import Node

SYMBOLS, PRB = 14, 12
SPACINGS = tuple(15e3 * 2**numerology for numerology in range(9))
MOST_PRBS, LARGEST_FFT = 275, 8192
PTRS_GROUPS = ("2x2", "2x4", "4x2", "4x4", "8x4")
_PTRS_OFFSETS = {"00": 0, "01": 2, "10": 6, "11": 8}
_FIRST_DMRS = {"a": 2, "a3": 3}
# The additional DM-RS symbol from each duration on (tables 7.4.1.1.2-3 and 6.4.1.1.3-3). Type A counts both
# from the slot's start, and type B from the allocation's.
_TYPE_A = {8: 7, 10: 9, 13: 11}
_TYPE_B = {"ofdm": {5: 4, 8: 6, 9: 7, 11: 8, 12: 9}, "dft-s-ofdm": {5: 4, 8: 6, 10: 8, 12: 10}}
_FULLEST, _WIDEST_SPACING, _MOST_DMRS_DB = 0.85, 960e3, 20


class OFDM(Node):
    """The waveform of one NR slot, with type 1 DM-RS (3GPP TS 38.211).

    A setting that NR does not have gets an `InputWarning`.

    Args:
        spacing: of the subcarriers in Hz: 15 kHz times a power of 2, up to 3.84 MHz.
        prbs: the allocation's resource blocks of 12 subcarriers, up to 275. By default 66, or 64 on
            DFT-s-OFDM.
        fft: a multiple of 128. By default the least power of 2 that the carrier fills to 85 % at most.
        dft_spread: DFT-s-OFDM, in place of CP-OFDM.
        ptrs: "none"; on DFT-s-OFDM groups by samples, as "8x4"; on CP-OFDM "k2" or "k4", for one subcarrier
            in 2 or 4 PRBs, "block33" for 33 in the middle, or your own list. By default NR's densest.
        ptrs_period: L, the symbols from one with PT-RS to the next: 1, 2 or 4.
        ptrs_offset: the resource element offset of CP-OFDM's PT-RS, "00" to "11".
        dmrs: 1, or 2 with the additional position, where the allocation is long enough to have it.
        rnti: it seeds the scrambling, and places the PT-RS.
        n_id: it seeds the scrambling.
        slot: its number in the frame, which seeds the reference signals and decides on a long prefix.
        carrier: in Hz, for the upconversion's phase of each symbol. By default there is none.
        carrier_prbs: the width of the carrier that holds the allocation. By default the two are the same.
        first_prb: the allocation's, counted from the carrier's lowest, which is common resource block 0.
        first_symbol: the allocation's.
        symbols: its length. By default it runs to the end of the slot.
        mapping: "a" has the first DM-RS in symbol 2, "a3" in symbol 3, and "b" in the allocation's first. By
            default "a", if the allocation holds symbol 2.
        dmrs_id: it seeds the reference signals. By default it is `n_id`.
        dmrs_power: of a DM-RS element over one of data, in dB. By default it is twice as strong.
        ptrs_values: your own, complex, for each PT-RS subcarrier of CP-OFDM from the lowest up.
        windowing: the seconds over which each symbol fades into the next, about their boundary.

    Raises:
        InputError: for a value out of range, or reference signals that do not fit.
    """

    fields_are_static = True
    optional_from = "carrier"
    spacing: float = 120e3
    prbs: int = None  # type: ignore[assignment]
    fft: int = None  # type: ignore[assignment]
    dft_spread: bool = False
    ptrs: Any = None
    ptrs_period: int = 1
    ptrs_offset: str = "00"
    dmrs: int = 1
    rnti: int = 1
    n_id: int = 1
    slot: int = 0
    carrier: float | None = None
    carrier_prbs: int | None = None
    first_prb: int = 0
    first_symbol: int = 0
    symbols: int | None = None
    mapping: str | None = None
    dmrs_id: int | None = None
    dmrs_power: float | None = None
    ptrs_values: np.ndarray | None = None
    windowing: float = 0.0

    def __post_init__(self) -> None:
        if (spacing := checked_number("the subcarrier spacing", self.spacing)) not in SPACINGS:
            valid = ", ".join(f"{each / 1e3:g}" for each in SPACINGS)
            raise InputError(f"NR has no subcarrier spacing of {spacing:g} Hz; take one of {valid} kHz")
        self._set(spacing=spacing, dft_spread=bool(self.dft_spread))
        self._set(prbs=(64 if self.dft_spread else 66) if self.prbs is None else self.prbs)
        limits = {"prbs": (1, MOST_PRBS), "dmrs": (1, 2), "ptrs_period": (1, 4), "symbols": (2, SYMBOLS)}
        limits |= {"carrier_prbs": (1, MOST_PRBS), "first_prb": (0, MOST_PRBS - 1), "first_symbol": (0, 12)}
        for name, ends in (limits | {name: (0, most) for name, most in self.largest_numbers.items()}).items():
            if (value := getattr(self, name)) is not None or getattr(OFDM, name) is not None:
                self._set(**{name: checked_count(name, value, *ends)})
        self._check_allocation()
        self._check_ptrs()
        self._check_levels()
        if lacking := self._not_in_nr():
            note(f"NR has no {' and no '.join(lacking)}; the slot is made as asked", depth=2)

    def _check_allocation(self) -> None:
        if (needed := self.first_prb + self.prbs) > (whole := self.carrier_prbs or self.prbs):
            raise InputError(f"the allocation ends at PRB {needed}; give a carrier_prbs of that or more")
        fft = checked_count("the FFT size", self.usual_fft if self.fft is None else self.fft, 1, LARGEST_FFT)
        if fft % 128 or fft < PRB * whole:
            raise InputError(f"the FFT size is {fft}; take a multiple of 128, of {PRB * whole} or more")
        self._set(fft=fft)
        if self.allocated.stop > SYMBOLS:
            raise InputError(f"{self.symbols} symbols from number {self.first_symbol} on pass the slot's 14")
        if self.mapping not in (None, "b", *_FIRST_DMRS):
            raise unknown_name("mapping type", str(self.mapping), ("b", *_FIRST_DMRS))
        if (first := self.dmrs_symbols[0]) not in self.allocated:
            raise InputError(
                f"mapping {self.mapping} has its DM-RS in symbol {first}, which is not allocated"
            )

    def _check_ptrs(self) -> None:
        patterns = ("none", *(PTRS_GROUPS if self.dft_spread else ("k4", "k2", "block33")))
        ptrs = self.usual_ptrs if self.ptrs is None else self.ptrs
        if not isinstance(ptrs, str) and not self.dft_spread:
            places = checked_vector("the PT-RS subcarriers", ptrs)
            if (places % 1).any() or (np.diff(places) <= 0).any():
                raise InputError("the PT-RS subcarriers must be whole numbers that rise, counted from 0")
            ptrs = tuple(map(int, places))
        elif re.sub("^block[1-9][0-9]{0,3}$", "block33", str(ptrs)) not in patterns:
            raise unknown_name(f"PT-RS pattern of {self.family}", str(ptrs)[:40], patterns)
        self._set(ptrs=ptrs)
        for kind, value, valid_values in (
            ("PT-RS offset", self.ptrs_offset, _PTRS_OFFSETS if ptrs in ("k2", "k4", "none") else ("00",)),
            ("PT-RS period", str(self.ptrs_period), "124"),
        ):
            if value not in valid_values:
                raise unknown_name(kind, str(value), valid_values)
        places = self.ptrs_places
        if len(places) >= self.subcarriers or len(set(places) & {*range(self.subcarriers)}) < len(places):
            raise InputError(f"the PT-RS pattern is too large for {self.prbs} PRB(s); take another")
        if self.ptrs_values is not None:
            values = np.asarray(self.ptrs_values)
            fits = values.shape == places.shape and values.dtype.kind in "iufc" and not self.dft_spread
            if not (fits and ((np.abs(values) > 0) & (np.abs(values) <= 10)).all()):
                raise InputError(f"ptrs_values takes {len(places)} numbers of sizes up to 10, on CP-OFDM")
            self._set(ptrs_values=values.astype(complex))

    def _check_levels(self) -> None:
        if self.carrier is not None:
            self._set(carrier=checked_number("the carrier", self.carrier))
        if self.dmrs_power is not None:
            self._set(dmrs_power=float(checked_vector("the DM-RS's power", [self.dmrs_power])[0]))
            if abs(self.dmrs_power) > _MOST_DMRS_DB:
                raise InputError(f"the DM-RS's power is {self.dmrs_power:g} dB; keep within ±{_MOST_DMRS_DB}")
        self._set(windowing=checked_number("the windowing", self.windowing))
        self.check_within_prefix("the windowing", self.windowing)

    def check_within_prefix(self, name: str, seconds: float) -> None:
        if abs(seconds) * self.sample_rate > self.prefix + 1e-6:
            most = self.prefix / self.sample_rate
            raise InputError(f"{name} is {seconds:g} s; give seconds, up to the prefix's {most:.4g}")

    def _not_in_nr(self) -> list[str]:
        is_spread, is_type_b = self.dft_spread, self._mapping == "b"
        is_odd_span = len(self.allocated) == SYMBOLS if is_type_b else len(self.allocated) < 3
        if is_spread:
            is_odd_span = not is_type_b and (self.first_symbol > 0 or len(self.allocated) < 4)
        is_own = self.ptrs not in ("none", "k2", "k4", *PTRS_GROUPS) or self.ptrs_values is not None
        lacking = {
            f"spacing over {_WIDEST_SPACING / 1e3:g} kHz": self.spacing > _WIDEST_SPACING,
            f"DFT-s-OFDM on {self.prbs} PRBs, as it allows no prime factor above 5": is_spread
            and 30**8 % self.prbs,
            "PT-RS in every fourth symbol of DFT-s-OFDM": is_spread and self.ptrs_period == 4,
            "such PT-RS": is_own,
            f"mapping {self._mapping} on these symbols": is_odd_span,
            "DM-RS of this power in a symbol without data": abs(self.dmrs_gain**2 - 2) > 0.01,
        }
        return [text for text in lacking if lacking[text]]

    @property
    def family(self) -> str:
        return "dft-s-ofdm" if self.dft_spread else "ofdm"

    @property
    def usual_fft(self) -> int:
        return max(2 ** math.ceil(math.log2(PRB * (self.carrier_prbs or self.prbs) / _FULLEST)), 128)

    @property
    def usual_ptrs(self) -> str:
        return PTRS_GROUPS[0 if self.prbs < 6 else -1] if self.dft_spread else "k2"

    @property
    def largest_numbers(self) -> dict[str, int]:
        """Of those that may differ from slot to slot."""
        return {"slot": round(self.spacing / 1500) - 1, "rnti": 65535, "n_id": 1023, "dmrs_id": 65535}

    def unnumbered(self, *, is_long: bool = False) -> "OFDM":
        """What compiled code holds: this waveform without the values that reach it as data."""
        return self.changed(slot=int(not is_long), rnti=0, n_id=0, dmrs_id=None, carrier=None)

    @property
    def subcarriers(self) -> int:
        """The allocation's."""
        return PRB * self.prbs

    @property
    def frequencies(self) -> np.ndarray:
        """Of the allocation's subcarriers, in spacings from the carrier."""
        return (
            PRB * self.first_prb - PRB // 2 * (self.carrier_prbs or self.prbs) + np.arange(self.subcarriers)
        )

    @property
    def sample_rate(self) -> float:
        """In Hz. The oscillators take it as their symbol rate."""
        return self.spacing * self.fft

    @property
    def prefix(self) -> int:
        """The usual one, in samples."""
        return 9 * self.fft // 128

    def prefixes_of(self, slots: Values) -> Values:
        """Of shape `(*slots, 14)`. The first symbol of each half millisecond has a longer one."""
        scale = round(self.spacing / SPACINGS[0])
        is_first = (SYMBOLS * slots[..., None] + np.arange(SYMBOLS, dtype=np.int32)) % (7 * scale) == 0
        return (9 + scale * is_first) * (self.fft // 128)

    @property
    def prefixes(self) -> np.ndarray:
        """Each symbol's, in samples."""
        return self.prefixes_of(np.array(self.slot))

    @property
    def starts(self) -> np.ndarray:
        """The first sample after each prefix."""
        return np.cumsum(self.prefixes) + self.fft * np.arange(SYMBOLS)

    @property
    def samples(self) -> int:
        return int(self.starts[-1]) + self.fft

    @property
    def overlap(self) -> int:
        """The windowing, in samples."""
        return round(self.windowing * self.sample_rate)

    @property
    def allocated(self) -> range:
        """The allocation's symbols."""
        return range(self.first_symbol, self.first_symbol + self.symbols if self.symbols else SYMBOLS)

    def rows(self, symbols: tuple[int, ...]) -> np.ndarray:
        """Their places within the allocation."""
        return np.array(symbols, int) - self.first_symbol

    def by_layer(self, grids: Values) -> Values:
        """From the allocation's rows, with the layers side by side, to (slots, layers, 14, subcarriers)."""
        unused = self.first_symbol, SYMBOLS - self.allocated.stop
        layers = grids.reshape(*grids.shape[:2], -1, self.subcarriers).swapaxes(1, 2)
        return namespace(grids).pad(layers, ((0, 0), (0, 0), unused, (0, 0)))

    @property
    def _mapping(self) -> str:
        return self.mapping or ("a" if _FIRST_DMRS["a"] in self.allocated else "b")

    @property
    def dmrs_symbols(self) -> tuple[int, ...]:
        origin, table = (self.first_symbol, _TYPE_B[self.family]) if self._mapping == "b" else (0, _TYPE_A)
        later = [origin + table[least] for least in table if self.allocated.stop - origin >= least]
        return (_FIRST_DMRS.get(self._mapping, origin), *later[-1:])[: self.dmrs]

    @property
    def dmrs_gain(self) -> float:
        """A DM-RS symbol leaves every other subcarrier empty, and by default has the power of any other."""
        return math.sqrt(2 if self.dmrs_power is None else 10 ** (self.dmrs_power / 10))

    @property
    def ptrs_symbols(self) -> tuple[int, ...]:
        """A DM-RS symbol has none, and restarts the count."""
        found, due = list[int](), self.first_symbol
        for symbol in self.allocated if self.ptrs != "none" else ():
            if symbol == due or symbol in self.dmrs_symbols:
                found, due = [*found, symbol], symbol + self.ptrs_period
        return tuple(symbol for symbol in found if symbol not in self.dmrs_symbols)

    @property
    def has_ptrs_throughout(self) -> bool:
        """In every symbol that holds data."""
        return len(self.ptrs_symbols + self.dmrs_symbols) == len(self.allocated)

    def ptrs_shift(self, rnti: Values) -> Values:
        """The subcarriers by which an RNTI moves the PT-RS up."""
        density = int(self.ptrs[1]) if self.ptrs in ("k2", "k4") else 1
        return PRB * (rnti % (self.prbs % density or density))

    @property
    def ptrs_places(self) -> np.ndarray:
        """Subcarriers, or on DFT-s-OFDM samples before the DFT."""
        total = self.subcarriers
        if self.ptrs == "none" or not isinstance(self.ptrs, str):
            return np.array(() if self.ptrs == "none" else self.ptrs, int)
        if self.ptrs.startswith("block"):
            return (total - (size := int(self.ptrs.removeprefix("block")))) // 2 + np.arange(size)
        if not self.dft_spread:
            first = _PTRS_OFFSETS[self.ptrs_offset] + self.ptrs_shift(self.rnti)
            return np.arange(first, total, PRB * int(self.ptrs[1]))
        groups, size = map(int, self.ptrs.split("x"))
        if self.ptrs == "2x2":
            firsts = total // 4 * np.array([1, 3]) - 1
        elif self.ptrs == "4x2":
            firsts = total * np.arange(1, 8, 2) // 8 - 1
        else:
            inner = total * np.arange(1, groups - 1) // groups + total // (2 * groups) - 2
            firsts = np.array([0, *inner, total - 4])
        return (firsts[:, None] + np.arange(size)).ravel()

    @property
    def ptrs_mask(self) -> np.ndarray:
        """Of shape (14, subcarriers)."""
        in_time = np.isin(np.arange(SYMBOLS), self.ptrs_symbols)
        return in_time[:, None] & np.isin(np.arange(self.subcarriers), self.ptrs_places)

    @property
    def data_mask(self) -> np.ndarray:
        """A DM-RS symbol holds no data."""
        in_time = np.isin(np.arange(SYMBOLS), [*{*self.allocated} - {*self.dmrs_symbols}])
        return in_time[:, None] & ~self.ptrs_mask
