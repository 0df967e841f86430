"""Models as plain JSON-ready data, and back. Stored files depend on these class and field names."""

import dataclasses
from typing import Any

import jax
import numpy as np

from pnjax.errors import InputError, unknown_name
from pnjax.model.constellations import Constellation, Shaped, SquareQAM
from pnjax.model.link import Link
from pnjax.model.oscillators import AR, CarrierOffset, Flicker, PowerLaw, Scaled, Sum, Tabulated, Wiener
from pnjax.model.spectra import LockedLoop, Measured, PoleZero
from pnjax.model.synthesiser import Synthesiser
from pnjax.numerics.node import Node

_SPECTRA = LockedLoop, Measured, PoleZero, Synthesiser
_OSCILLATORS = AR, CarrierOffset, Flicker, PowerLaw, Scaled, Sum, Tabulated, Wiener, *_SPECTRA
_KINDS = {kind.__name__: kind for kind in (*_OSCILLATORS, Constellation, Shaped, SquareQAM, Link)}


def describe(value: Any) -> Any:
    """The whole content of a link, oscillator, constellation or estimator."""
    if isinstance(value, Node):
        found, is_optional = {"kind": type(value).__name__}, False
        for field in dataclasses.fields(value):  # type: ignore[arg-type]
            is_optional |= field.name == value.optional_from
            if (own := describe(getattr(value, field.name))) != field.default or not is_optional:
                found[field.name] = own
        return found
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if not isinstance(value, np.ndarray | np.generic | jax.Array):
        return value
    array = np.asarray(value)
    if array.dtype == bool and array.ndim == 1:
        return {"length": len(array), "true_at": np.flatnonzero(array).tolist()}
    if np.iscomplexobj(array):
        return {"real": array.real.tolist(), "imag": array.imag.tolist()}
    return array.tolist()


def short_name(node: Node) -> str:
    """Such as `eks:order=4`: the kind, and the plain fields that are not at their defaults."""
    plain = {name: value for name, value in describe(node).items() if isinstance(value, str | int | float)}
    usual = {name: getattr(type(node), name, None) for name in plain} | {"kind": plain.get("kind")}
    changed = [f"{name}={value}" for name, value in plain.items() if value != usual[name]]
    return ":".join(filter(None, [type(node).__name__.lower(), ",".join(changed)]))


def _rebuild(value: Any, kinds: dict[str, type]) -> Any:
    if isinstance(value, list):
        return [_rebuild(item, kinds) for item in value]
    if not isinstance(value, dict):
        return value
    if "true_at" in value:
        return np.isin(np.arange(value["length"]), value["true_at"])
    if "imag" in value:
        return np.asarray(value["real"]) + 1j * np.asarray(value["imag"])
    if value["kind"] not in kinds:
        raise unknown_name("kind of model", str(value["kind"]), kinds)
    parts = {name: _rebuild(item, kinds) for name, item in value.items() if name != "kind"}
    return kinds[value["kind"]](**parts)


def rebuild(description: dict[str, Any], more_kinds: tuple[type, ...] = ()) -> Any:
    """The link, oscillator or constellation that `describe` gave this description of."""
    try:
        return _rebuild(description, _KINDS | {kind.__name__: kind for kind in more_kinds})
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the stored model is damaged ({error!r}); save it again") from None
