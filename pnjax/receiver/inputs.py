"""Checks users' arrays. What cannot be raised under `jit` is screened block by block instead."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.device.forms import unfused
from pnjax.errors import InputError
from pnjax.inference.evidence import Observations
from pnjax.model.link import Link, checked_block_length
from pnjax.numerics.arrays import BatchShape, Parts, Values, is_traced, namespace

# Beyond these, squares of 2·y·conj(s)/σ² leave float32's range.
MAX_AMPLITUDE = 1e6
MIN_NOISE_VARIANCE = 1e-12


def _as_array(name: str, value: object) -> Values:
    try:
        array = value if isinstance(value, jax.Array) else namespace(value).asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is None or not (array.dtype == bool or jnp.issubdtype(array.dtype, jnp.number)):
        raise InputError(f"{name} must be an array of numbers, not a {type(value).__name__}")
    return array


def batch_of(name: str, value: object, block_length: int | None = None) -> BatchShape:
    array = _as_array(name, value)
    if array.ndim == 0 or array.size == 0 or block_length not in (None, array.shape[-1]):
        wanted = f"(..., {block_length or 'K'})"
        raise InputError(f"{name} has shape {array.shape}; give one or more blocks, of shape {wanted}")
    checked_block_length(array.shape[-1])
    is_single = jnp.issubdtype(array.dtype, jnp.inexact) and jnp.finfo(array.dtype).bits <= 32
    return BatchShape(array.shape, np.dtype("float32") if is_single else jnp.result_type(float))


def _broadcastable(name: str, value: object, batch: BatchShape) -> Values:
    array = _as_array(name, value)
    sizes = zip(array.shape[::-1], batch.shape[::-1], strict=False)
    if array.ndim > len(batch.shape) or any(size not in (1, wanted) for size, wanted in sizes):
        raise InputError(
            f"{name} has shape {array.shape}, which does not match the blocks' shape {batch.shape}; "
            "give one value for each symbol, or a shape that broadcasts to that"
        )
    return array


def _first_index(bad: np.ndarray) -> str:
    return f" at index {tuple(np.argwhere(bad)[0].tolist())}" if bad.ndim else ""


def _is_small(array: Values) -> bool:
    """A quick look that clears nearly all good input, without taking magnitudes."""
    values = np.ravel(array)
    parts = values.view(values.real.dtype)
    return max(float(parts.max()), -float(parts.min())) <= MAX_AMPLITUDE / 2


def checked_symbols(name: str, value: object, batch: BatchShape, *, copy: bool = True) -> Values:
    array = _broadcastable(name, value, batch)
    if array.shape[-1:] != batch.shape[-1:]:
        raise InputError(f"{name} has shape {array.shape}; its last axis must have size {batch.shape[-1]}")
    is_clear = is_traced(array) or _is_small(array)
    if not (is_clear or (fine := np.abs(np.asarray(array)) <= MAX_AMPLITUDE).all()):
        raise InputError(
            f"{name} holds NaN, infinity or a magnitude past the limit of {MAX_AMPLITUDE:g}"
            f"{_first_index(~fine)}; drop that block, or scale the symbols to unit energy"
        )
    return array.astype(np.result_type(batch.dtype, np.complex64), copy=copy)


def checked_noise_variance(value: object, batch: BatchShape) -> Values:
    array = _broadcastable("the noise variance", value, batch)
    if jnp.issubdtype(array.dtype, jnp.complexfloating):
        raise InputError("the noise variance must be real, not complex")
    if not is_traced(array):
        array = np.asarray(array).astype(batch.dtype)
        if not (fine := np.isfinite(array) & (array >= MIN_NOISE_VARIANCE)).all():
            raise InputError(
                f"the noise variance must be finite and positive ({MIN_NOISE_VARIANCE:g} or more), not "
                f"{array[~fine].flat[0]:g}{_first_index(~fine)}; it is 10^(-SNR/10)"
            )
    return array.astype(batch.dtype)


def require_known_symbols(name: str, symbols: Values) -> None:
    if not is_traced(symbols) and (empty := ~np.any(np.asarray(symbols) != 0, axis=-1)).any():
        raise InputError(f"{name} is all zero{_first_index(empty)}, so nothing fixes the phase; add pilots")


class Checked(NamedTuple):
    """The arrays of a call that receives a link's blocks."""

    batch: BatchShape
    arrays: dict[str, Values]
    noise: Values
    has_every_pilot: bool

    @classmethod
    def of(
        cls, link: Link, received: object, pilots: object, noise_variance: object, *, copy: bool
    ) -> "Checked":
        batch = batch_of("received", received, link.block_length)
        given = {"received": received, "pilots": pilots}
        arrays = {name: checked_symbols(name, value, batch, copy=copy) for name, value in given.items()}
        noise, has_every_pilot = checked_noise_variance(noise_variance, batch), False
        if link.num_pilots and not is_traced(arrays["pilots"]):
            known = np.asarray(pilots)[..., link.pilot_mask]
            require_known_symbols("pilots, at the link's pilot positions,", known)
            has_every_pilot = bool(known.all())
        return cls(batch, arrays, noise, has_every_pilot)

    @property
    def one_noise(self) -> float | None:
        """The noise variance, if one is known to hold for every symbol."""
        return self.noise.item() if self.noise.size == 1 and not is_traced(self.noise) else None


def screened_observations(
    link: Link, received: Array, pilots: Array, noise_variance: Array, usable: Array | bool = True
) -> tuple[Observations, Array]:
    """As `screen`, for a link's blocks."""
    pilots = jnp.where(link.pilot_mask[None], pilots, 0)
    usable = usable & (pilots != 0).any(axis=1) if link.num_pilots else usable
    (samples, known), noise, valid = screen([received, pilots], noise_variance, usable)
    return Observations(link, samples, known, noise), valid


def screen(
    symbols: list[Array], noise_variance: Array, usable: Array | bool
) -> tuple[list[Parts], Array, Array]:
    """Turns complex (blocks, K) arrays into parts of shape (K, blocks), and finds the valid blocks.

    A block that is not valid gets harmless values, so that it neither stalls a loop nor makes a NaN.
    """
    parts = unfused([(array.real.T, array.imag.T) for array in symbols])
    fine_noise = (noise_variance.T >= MIN_NOISE_VARIANCE) & (jnp.inf > noise_variance.T)
    faults = jnp.where(fine_noise, 0, jnp.ones_like(parts[0][0]))
    for real, imag in parts:
        faults = jnp.where(real**2 + imag**2 <= MAX_AMPLITUDE**2, faults, 1)
    valid = (faults.sum(axis=0) == 0) & usable
    cleaned = [(jnp.where(valid, real, 1), jnp.where(valid, imag, 0)) for real, imag in parts]
    return cleaned, jnp.where(fine_noise, noise_variance.T, 1), valid
