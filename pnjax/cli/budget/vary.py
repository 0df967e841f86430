"""`--vary NAME=VALUES`: the same flags again, with one setting at each value."""

import itertools
import re
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pnjax.cli.sweep.flags import USUAL_OSCILLATOR, SweepFlags
from pnjax.cli.sweep.ofdm import USUAL_ON_OFDM, OFDMFlags
from pnjax.cli.sweep.words import parse_count
from pnjax.errors import InputError, quoted, unknown_name
from pnjax.estimators.registry import ESTIMATORS
from pnjax.formats.oscillators.loader import ADJUSTMENT_KEYS
from pnjax.formats.oscillators.named import MODELS
from pnjax.formats.oscillators.specs import Term, parse_spec
from pnjax.numerics.checks import whole_number
from pnjax.ofdm.receivers.estimators import DeICI
from pnjax.settings import normal_key, without_prefix
from pnjax.studies.budget.api import MOST_VALUES, RowToFind

_USUAL_VALUES = 9
_FLAGS = "pilot_spacing", "block_length", "shaping", "symbol_rate", "carrier", "turbo"
_COUNTS = "pilot_spacing", "block_length", "turbo", "mash", "delay", "order", "terms", "taps", "window"
_CENTRED = "taps", "window"


def _values(name: str, text: str) -> list[float]:
    """A range is even in the logarithm, unless it is in dB or reaches zero."""
    parts = re.split("[:,]", text)
    try:
        values = np.array([without_prefix(part.replace("−", "-"), "Hz|Bd|dB") for part in parts])
    except ValueError:
        values = np.array([np.nan])
    if not np.isfinite(values).all() or (":" in text and ("," in text or len(parts) > 3)):
        raise InputError(
            f"--vary has {quoted(text)}; write a range such as loop=10k:1M, or a list such as taps=1,3,5"
        )
    if ":" in text:
        count = whole_number(
            "the number of values", parse_count([*parts, str(_USUAL_VALUES)][2], "--vary"), 2, MOST_VALUES
        )
        space = (
            np.geomspace
            if values[:2].min() > 0 and name not in ("gain", "margin", "shaping")
            else np.linspace
        )
        values = np.array([float(f"{value:.3g}") for value in space(values[0], values[1], count)])
        if name in _COUNTS:
            values = values // 2 * 2 + 1 if name in _CENTRED else values.round()
    whole_number("the number of different values for --vary", len(set(values)), 2, MOST_VALUES)
    return np.unique(values).tolist()


def _with_setting(spec: str, key: str, value: str) -> str:
    changed, count = re.subn(rf"(?i)(?<=[:,])( *{key} *=)[^,]*", rf"\g<1>{value}", spec)
    return changed if count else f"{spec}{',' if ':' in spec else ':'}{key}={value}"


def _keys_of_estimator(spec: str) -> list[str]:
    kind: Any = (ESTIMATORS | {"de-ici": DeICI}).get(spec.partition(":")[0].strip().lower())
    return [each.name for each in fields(kind)] if kind else re.findall(r"(\w+)=", spec)


def _keys_of_source(term: Term) -> tuple[str, ...]:
    """A carrier offset keeps its size under `gain`, as it does in a margin."""
    return (*(MODELS[term.name].keys if term.name else ()), *ADJUSTMENT_KEYS * (term.name != "offset"))


def _terms(flags: SweepFlags) -> list[Term]:
    usual = USUAL_ON_OFDM if isinstance(flags, OFDMFlags) else USUAL_OSCILLATOR
    return parse_spec((flags.oscillator or [usual])[0], MODELS)


def _of_the_link(flags: SweepFlags) -> list[str]:
    return [
        *(name for name in _FLAGS if hasattr(flags, name)),
        *(key for term in _terms(flags) for key in _keys_of_source(term)),
    ]


def _set(flags: SweepFlags, name: str, value: float, is_of_a_receiver: bool) -> SweepFlags:
    """For flags with one oscillator and one estimator."""
    text, change = f"{value:.12g}", dict[str, Any]()
    if is_of_a_receiver:
        change["estimator"] = [_with_setting(spec, name, text) for spec in flags.estimator or []]
    elif name in _FLAGS:
        change[name] = [text]
    else:
        specs = (
            _with_setting(own.text, name, text) if name in _keys_of_source(own) else own.text
            for own in _terms(flags)
        )
        change["oscillator"] = ["+".join(specs)]
    return replace(flags, **change)


def candidates_of(flags: SweepFlags, vary: str | None) -> tuple[str, list[RowToFind]]:
    """With the name of what is varied. A row that has no such setting has no curve."""
    if vary is None:
        return "", [RowToFind(curve) for curve in flags.curves()]
    typed, _, text = vary.partition("=")
    name = normal_key(typed.strip().lstrip("-"))
    values, found = _values(name, text), []
    # Taken one at a time, since two specs may become the same once a setting is varied.
    oscillators: list[Any] = [[spec] for spec in dict.fromkeys(flags.oscillator or [])] or [None]
    pairs = list(itertools.product(oscillators, dict.fromkeys(flags.estimator or [])))
    rows = [replace(flags, oscillator=oscillator, estimator=[estimator]) for oscillator, estimator in pairs]
    by_receiver, by_link = [_keys_of_estimator(spec) for _, spec in pairs], list(map(_of_the_link, rows))
    is_of_a_receiver = any(name in keys for keys in by_receiver)
    if name not in (known := dict.fromkeys(itertools.chain(*by_link, *by_receiver))):
        raise unknown_name("setting to vary", name, known)
    for row, keys in zip(rows, by_receiver if is_of_a_receiver else by_link, strict=True):
        others = [list(_set(row, name, value, is_of_a_receiver).curves()) for value in values if name in keys]
        try:
            curves = list(row.curves())
        except InputError:  # the setting may be one that a spec needs, and be given by --vary alone
            if not others:
                raise
            curves = others[len(others) // 2]
        if any(len(own) != len(curves) for own in others):
            raise InputError(f"{typed} is varied, so give its flag one value at most")
        by_row = zip(curves, *others, strict=True)
        found += [RowToFind(curve, dict(zip(values, own, strict=False))) for curve, *own in by_row]
    return typed.strip(), found
