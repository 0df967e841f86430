"""Estimators by name, as in `eks:order=6`."""

import dataclasses
import importlib
from collections.abc import Callable, Mapping
from typing import Any

from pnjax.errors import InputError, unknown_name
from pnjax.estimators.bps import BPS
from pnjax.estimators.contract import Estimator
from pnjax.estimators.dct import DCT
from pnjax.estimators.ddpll import DDPLL
from pnjax.estimators.eks import EKS
from pnjax.estimators.ep import EP
from pnjax.estimators.grid import Grid
from pnjax.estimators.interp import Interp
from pnjax.estimators.map import MAP
from pnjax.estimators.pll import PLL
from pnjax.estimators.references import Genie, Perfect
from pnjax.estimators.spa import SPA
from pnjax.model.oscillators import Oscillator
from pnjax.settings import check_keys, normal_key, parse_settings, without_prefix

_KINDS: list[type[Estimator]] = [MAP, EKS, DCT, PLL, DDPLL, Interp, SPA, EP, BPS, Grid, Genie, Perfect]
ESTIMATORS = {kind.__name__.lower(): kind for kind in _KINDS}

Loader = Callable[[str], Oscillator]


def _find(name: str, known: Mapping[str, type[Estimator]]) -> type[Estimator]:
    """A built-in estimator, or a user's own given as `module.Class`."""
    if name.lower() in known:
        return known[name.lower()]
    module, _, attribute = name.rpartition(".")
    if not all(part.isidentifier() for part in module.split(".")):
        raise unknown_name("estimator", name, known)
    try:
        found = getattr(importlib.import_module(module), attribute, None)
    except ImportError as error:
        raise InputError(f"cannot import the estimator {name!r} ({error}); put it on PYTHONPATH") from None
    if not (isinstance(found, type) and issubclass(found, Estimator)):
        raise InputError(f"{name!r} is not a subclass of pnjax.Estimator")
    return found


def _value(field: dataclasses.Field, text: str, load: Loader | None) -> object:
    """`text` as the type that the field is annotated with."""
    kind = str(field.type)
    if "Oscillator" in kind:
        if load is None:
            raise InputError(f"{field.name}={text} names a file; in Python, pass the estimator as an object")
        return load(text)
    truths = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
    readers: list[tuple[str, str, Callable[[str], object]]] = [
        ("bool", "true or false", lambda word: truths[word.lower()]),
        ("float", "a number", without_prefix),
        ("int", "a whole number", int),
    ]
    for word, expected, read in readers:
        if word in kind:
            try:
                return read(text)
            except (KeyError, ValueError):
                raise InputError(f"the option {field.name} must be {expected}, not {text!r}") from None
    return text


def read_options(kind: type, name: str, options: str, load: Loader | None = None) -> dict[str, Any]:
    """`option=value,...` as values for the fields of the dataclass `kind`, which users know as `name`."""
    fields = {normal_key(field.name): field for field in dataclasses.fields(kind)}
    given = parse_settings(options)
    check_keys(given, fields, name)
    return {fields[key].name: _value(fields[key], text, load) for key, text in given.items()}


def parse_estimator(spec: str, load: Loader | None = None, more: dict[str, Any] | None = None) -> Estimator:
    """The estimator written as `name` or `name:option=value,...`. `load` reads a saved oscillator."""
    name, _, options = (part.strip() for part in spec.partition(":"))
    kind = _find(name, ESTIMATORS | (more or {}))
    values = read_options(kind, name, options, load)
    try:
        return kind(**values)
    except TypeError as error:
        raise InputError(f"cannot build the estimator {spec!r}: {error}") from None
