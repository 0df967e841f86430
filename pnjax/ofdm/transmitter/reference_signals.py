"""All that a slot's number and its IDs decide. They are data, so a new one compiles nothing."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Int
from scipy.linalg import hadamard

from pnjax.codes.gold import gold_sequence
from pnjax.errors import InputError
from pnjax.numerics.arrays import Values, is_traced, namespace
from pnjax.ofdm.transmitter.low_papr import GROUPS, low_papr_sequences
from pnjax.ofdm.transmitter.waveform import OFDM, PRB, SPACINGS, SYMBOLS


class Numbers(NamedTuple):
    """Each is of shape (slots,), or all are of shape (1,)."""

    slot: Values
    rnti: Values
    n_id: Values
    dmrs_id: Values

    @classmethod
    def of(cls, waveform: OFDM, shape: tuple[int, ...] = (), **given: Values) -> "Numbers":
        """The waveform's own, but for those `given` for a batch of this shape."""
        found = dict[str, Values]()
        for name, most in waveform.largest_numbers.items():
            value = getattr(waveform, name) if given.get(name) is None else given[name]
            found[name] = array = found["n_id"] if value is None else namespace(value).asarray(value)
            if array.dtype.kind not in "iu" or not (
                is_traced(array) or ((array >= 0) & (array <= most)).all()
            ):
                raise InputError(f"{name} must hold whole numbers from 0 to {most:,}")
            sizes = zip(array.shape[::-1], shape[::-1], strict=False)
            if array.ndim > len(shape) or any(size not in (1, wanted) for size, wanted in sizes):
                raise InputError(f"{name} has shape {array.shape}; give one, or one for each slot: {shape}")
        whole = shape if any(each.size > 1 for each in found.values()) else (1,)
        arrays = (each.reshape(1) if each.size == 1 else each for each in found.values())
        return cls(*(namespace(each).broadcast_to(each, whole).ravel().astype(np.int32) for each in arrays))

    def leads(self, waveform: OFDM) -> tuple[Values, int]:
        """The samples by which each slot's first prefix is longer than the shortest, and the most of them."""
        long, short = (int(waveform.unnumbered(is_long=each).prefixes[0]) for each in (True, False))
        leads = waveform.prefixes_of(self.slot)[:, 0] - short
        return leads, long - short if is_traced(leads) else int(leads.max())


class Reference(NamedTuple):
    """Grids here are the allocation's symbols by its subcarriers, with the layers side by side."""

    known: Complex[Values, "slots symbols elements"]
    """Zero at the data. On DFT-s-OFDM it stands as before the DFT."""
    is_data: Bool[Values, "slots symbols elements"]
    ptrs_places: Int[Values, "slots ptrs"]


def port_covers(layers: int, subcarriers: int) -> np.ndarray:
    """What tells the DM-RS of ports 1000 and 1001 apart, on the even subcarriers."""
    return (-1.0) ** np.outer(np.arange(layers), np.arange(subcarriers // 2))


def _signs(numbers: Numbers, symbol: int, count: int) -> Values:
    slot, identity = numbers.slot.astype(np.uint32), numbers.dmrs_id.astype(np.uint32)
    seeds = np.uint32(2**17) * (SYMBOLS * slot + symbol + 1) * (2 * identity + 1) + 2 * identity
    return 1 - 2.0 * gold_sequence(seeds, count)


def dmrs_sequences(waveform: OFDM, numbers: Numbers) -> Complex[Values, "slots dmrs even"]:
    """Of unit size. CP-OFDM's count from common resource block 0."""
    xp, skipped = namespace(numbers), PRB * waveform.first_prb

    def of_symbol(symbol: int) -> Values:
        if waveform.dft_spread:
            return xp.asarray(low_papr_sequences(waveform.subcarriers // 2))[numbers.dmrs_id % GROUPS]
        signs = _signs(numbers, symbol, skipped + waveform.subcarriers)[:, skipped:]
        return (signs[:, ::2] + 1j * signs[:, 1::2]) / math.sqrt(2)

    return xp.stack([of_symbol(symbol) for symbol in waveform.dmrs_symbols], axis=1)


def _ptrs_values(waveform: OFDM, numbers: Numbers, places: Values, first_dmrs: Values) -> Values:
    """Of unit size, unless they are the user's."""
    xp, count = namespace(numbers), places.shape[1]
    if waveform.ptrs_values is not None:
        return xp.broadcast_to(waveform.ptrs_values.copy(), places.shape)
    if not waveform.dft_spread:
        return xp.take_along_axis(first_dmrs, places // 2, axis=1)
    size = int(waveform.ptrs[-1])
    covers = xp.asarray(np.tile(hadamard(size), count // size))[numbers.rnti % size]
    half_pi_bpsk = np.exp(1j * np.pi * (0.25 + waveform.ptrs_places % 2 / 2))
    return covers * _signs(numbers, waveform.ptrs_symbols[0], count) * half_pi_bpsk


def reference_of(waveform: OFDM, numbers: Numbers, layers: int, corner: Values) -> Reference:
    """`corner` is the amplitude of the outermost points. PT-RS have all the layers' power, on the first."""
    xp, size, sequences = namespace(numbers), waveform.subcarriers, dmrs_sequences(waveform, numbers)
    places = waveform.unnumbered().ptrs_places.astype(np.int32) + waveform.ptrs_shift(numbers.rnti)[:, None]
    is_ptrs = (places[:, None] == np.arange(size)[:, None]).any(axis=2)
    nothing = xp.zeros((len(places), layers * size), complex)
    rows = dict.fromkeys(waveform.allocated, (nothing, nothing == 0))
    for symbol, sequence in zip(waveform.dmrs_symbols, xp.moveaxis(sequences, 1, 0), strict=True):
        even = waveform.dmrs_gain * sequence[:, None] * port_covers(layers, size)
        row = xp.stack([even, 0 * even], axis=-1).reshape(nothing.shape)
        rows[symbol] = xp.fft.ifft(row, norm="ortho") if waveform.dft_spread else row, nothing != 0
    if waveform.ptrs_symbols:
        values = math.sqrt(layers) * _ptrs_values(waveform, numbers, places, sequences[:, 0])
        row = is_ptrs * xp.take_along_axis(values, xp.maximum(xp.cumsum(is_ptrs, axis=1) - 1, 0), axis=1)
        with_ptrs = xp.pad(row, ((0, 0), (0, (layers - 1) * size))), ~xp.tile(is_ptrs, layers)
        rows |= dict.fromkeys(waveform.ptrs_symbols, with_ptrs)
    known, is_data = (xp.stack(each, axis=1) for each in zip(*rows.values(), strict=True))
    if waveform.dft_spread:
        has_ptrs = np.isin(waveform.allocated, waveform.ptrs_symbols)[:, None]
        known = known * namespace(corner).where(has_ptrs, corner, 1)
    return Reference(known, is_data, places)


def upconversion(waveform: OFDM, numbers: Numbers) -> Complex[Values, "slots symbols"]:
    """exp(-2πj·f0·t), with t from the subframe's start to the end of each allocated symbol's prefix."""
    slots = round(waveform.spacing / SPACINGS[0])
    ends = np.cumsum(waveform.prefixes_of(np.arange(slots)) + waveform.fft).reshape(slots, SYMBOLS)
    turns = (waveform.carrier or 0) * (ends[:, waveform.allocated] - waveform.fft) / waveform.sample_rate % 1
    return namespace(numbers).asarray(np.exp(-2j * np.pi * turns))[numbers.slot % slots]
