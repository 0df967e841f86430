"""The numerology of a slot, and where its DM-RS and PT-RS lie (TS 38.211)."""

import math

import numpy as np

from pnjax.errors import InputError, unknown_name
from pnjax.numerics.checks import checked_count, checked_number
from pnjax.numerics.node import Node

SYMBOLS, PRB = 14, 12
SPACINGS = tuple(15e3 * 2**numerology for numerology in range(9))
MOST_PRBS, LARGEST_FFT = 275, 8192
PTRS_GROUPS = ("2x2", "2x4", "4x2", "4x4", "8x4")
_PTRS_OFFSETS = {"00": 0, "01": 2, "10": 6, "11": 8}
_DMRS_SYMBOLS = (2, 11)
_FULLEST = 0.85


class OFDM(Node):
    """The waveform of one NR slot of 14 symbols, with type 1 DM-RS (3GPP TS 38.211).

    Args:
        spacing: of the subcarriers in Hz: 15 kHz times a power of 2, up to 3.84 MHz.
        prbs: resource blocks of 12 subcarriers, up to 275.
        fft: a multiple of 128. By default the least power of 2 that the subcarriers fill to 85 % at most.
        dft_spread: DFT-s-OFDM, in place of CP-OFDM.
        ptrs: "none"; on CP-OFDM "k2" or "k4", for one subcarrier in 2 or 4 PRBs; on DFT-s-OFDM groups by
            samples, as "8x4". By default the densest that fits.
        ptrs_period: L, the symbols from one with PT-RS to the next: 1, 2 or 4.
        ptrs_offset: the resource element offset of CP-OFDM's PT-RS, "00" to "11".
        dmrs: how many symbols hold DM-RS: 1, or 2 with the additional position.
        rnti: it seeds the scrambling, and places the PT-RS.
        n_id: it seeds the scrambling and the reference signals.
        slot: its number in the frame, which seeds the DM-RS and decides on a long prefix.

    Raises:
        InputError: for a value that NR does not have, or PT-RS that do not fit.
    """

    fields_are_static = True
    spacing: float = 120e3
    prbs: int = 66
    fft: int = None  # type: ignore[assignment]
    dft_spread: bool = False
    ptrs: str = None  # type: ignore[assignment]
    ptrs_period: int = 1
    ptrs_offset: str = "00"
    dmrs: int = 1
    rnti: int = 1
    n_id: int = 1
    slot: int = 0

    def __post_init__(self) -> None:
        if (spacing := checked_number("the subcarrier spacing", self.spacing)) not in SPACINGS:
            valid = ", ".join(f"{each / 1e3:g}" for each in SPACINGS)
            raise InputError(f"NR has no subcarrier spacing of {spacing:g} Hz; take one of {valid} kHz")
        limits = {"prbs": (1, MOST_PRBS), "dmrs": (1, 2), "rnti": (0, 65535), "n_id": (0, 1023)}
        limits |= {"slot": (0, round(spacing / 1500) - 1), "ptrs_period": (1, 4)}
        self._set(**{name: checked_count(name, getattr(self, name), *limits[name]) for name in limits})
        usual = max(2 ** math.ceil(math.log2(self.subcarriers / _FULLEST)), 128)
        fft = usual if self.fft is None else self.fft
        fft = checked_count("the FFT size", fft, self.subcarriers, LARGEST_FFT)
        if fft % 128:
            raise InputError(f"an FFT of {fft} gives a prefix of no whole length; take a multiple of 128")
        patterns = PTRS_GROUPS if self.dft_spread else ("k4", "k2")
        ptrs = (patterns[0 if self.dft_spread and self.prbs < 6 else -1]) if self.ptrs is None else self.ptrs
        self._set(spacing=spacing, fft=fft, dft_spread=bool(self.dft_spread), ptrs=ptrs)
        for kind, value, valid_values in (
            (f"PT-RS pattern of {self.family}", ptrs, ("none", *patterns)),
            ("PT-RS offset", self.ptrs_offset, ("00",) if self.dft_spread else _PTRS_OFFSETS),
            ("PT-RS period", str(self.ptrs_period), "124"),
        ):
            if value not in valid_values:
                raise unknown_name(kind, str(value), valid_values)
        places = self.ptrs_places
        if len(places) >= self.subcarriers or len(set(places) & {*range(self.subcarriers)}) < len(places):
            raise InputError(f"the PT-RS pattern {ptrs} is too large for {self.prbs} PRB(s); take another")

    @property
    def family(self) -> str:
        return "dft-s-ofdm" if self.dft_spread else "ofdm"

    @property
    def subcarriers(self) -> int:
        return PRB * self.prbs

    @property
    def sample_rate(self) -> float:
        """In Hz. The oscillators take it as their symbol rate."""
        return self.spacing * self.fft

    @property
    def prefixes(self) -> np.ndarray:
        """Each symbol's, in samples. The first symbol of each half millisecond has a longer one."""
        scale = round(self.spacing / SPACINGS[0])
        is_first = (SYMBOLS * self.slot + np.arange(SYMBOLS)) % (7 * scale) == 0
        return (9 + scale * is_first) * (self.fft // 128)

    @property
    def starts(self) -> np.ndarray:
        """The first sample after each prefix."""
        return np.cumsum(self.prefixes) + self.fft * np.arange(SYMBOLS)

    @property
    def samples(self) -> int:
        return int(self.starts[-1]) + self.fft

    @property
    def dmrs_symbols(self) -> tuple[int, ...]:
        return _DMRS_SYMBOLS[: self.dmrs]

    @property
    def ptrs_symbols(self) -> tuple[int, ...]:
        """A DM-RS symbol has none, and restarts the count."""
        found, due = list[int](), 0
        for symbol in range(SYMBOLS if self.ptrs != "none" else 0):
            if symbol == due or symbol in self.dmrs_symbols:
                found, due = [*found, symbol], symbol + self.ptrs_period
        return tuple(symbol for symbol in found if symbol not in self.dmrs_symbols)

    @property
    def has_ptrs_throughout(self) -> bool:
        """In every symbol that holds data."""
        return len(self.ptrs_symbols) + self.dmrs == SYMBOLS

    @property
    def ptrs_places(self) -> np.ndarray:
        """Subcarriers, or on DFT-s-OFDM samples before the DFT."""
        if self.ptrs == "none":
            return np.zeros(0, int)
        if not self.dft_spread:
            density = int(self.ptrs[1])
            first = self.rnti % (self.prbs % density or density)
            return _PTRS_OFFSETS[self.ptrs_offset] + PRB * np.arange(first, self.prbs, density)
        (groups, size), total = map(int, self.ptrs.split("x")), self.subcarriers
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
        return ~self.ptrs_mask & ~np.isin(np.arange(SYMBOLS), self.dmrs_symbols)[:, None]
