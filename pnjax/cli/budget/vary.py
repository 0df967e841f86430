"""`--vary NAME=VALUES`: the same flags again, with one setting at each value."""

import re
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pnjax.cli.sweep.flags import SweepFlags
from pnjax.cli.sweep.words import parse_count
from pnjax.errors import InputError, quoted, unknown_name
from pnjax.estimators.registry import ESTIMATORS
from pnjax.formats.oscillators.loader import ADJUSTMENT_KEYS
from pnjax.formats.oscillators.named import MODELS
from pnjax.formats.oscillators.specs import parse_spec
from pnjax.numerics.checks import whole_number
from pnjax.ofdm.estimators import DeICI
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


def _sources(spec: str) -> dict[str, tuple[str, ...]]:
    """The text of each, with its keys."""
    terms = parse_spec(spec, MODELS)
    return {
        term.text: (*(MODELS[term.name].keys if term.name else ()), *ADJUSTMENT_KEYS)
        for term in terms
        if term.name != "offset"
    } | {term.text: ("rms",) for term in terms if term.name == "offset"}


def _set(flags: SweepFlags, name: str, value: float) -> SweepFlags:
    text, estimators = f"{value:.12g}", flags.estimator or []
    if any(name in _keys_of_estimator(spec) for spec in estimators):
        return replace(
            flags,
            estimator=[
                _with_setting(s, name, text) if name in _keys_of_estimator(s) else s for s in estimators
            ],
        )
    if name in _FLAGS and hasattr(flags, name):
        return replace(flags, **{name: [text]})  # type: ignore[arg-type]
    specs = [
        _sources(spec)
        for spec in flags.oscillator or ["3gpp-ex2-ue" if hasattr(flags, "waveform") else "flicker"]
    ]
    keys = [key for sources in specs for own in sources.values() for key in own]
    if name not in keys:
        options = [key for spec in estimators for key in _keys_of_estimator(spec)]
        raise unknown_name(
            "setting to vary",
            name,
            dict.fromkeys([*keys, *options, *(f for f in _FLAGS if hasattr(flags, f))]),
        )
    changed = (
        ["+".join(_with_setting(s, name, text) if name in own[s] else s for s in own)] for own in specs
    )
    return replace(flags, oscillator=[spec for (spec,) in changed])


def _each_row(flags: SweepFlags) -> list[SweepFlags]:
    """One oscillator and one estimator at a time, since two may become the same once a setting is varied."""
    return [
        replace(flags, oscillator=spec and [spec], estimator=[estimator])  # type: ignore[arg-type]
        for spec in dict.fromkeys(flags.oscillator or [None])  # type: ignore[list-item]
        for estimator in dict.fromkeys(flags.estimator or [])
    ]


def candidates_of(flags: SweepFlags, vary: str | None) -> tuple[str, list[RowToFind]]:
    """With the name of what is varied. A row that has no such setting has no curve."""
    if vary is None:
        return "", [RowToFind(curve) for curve in flags.curves()]
    typed, _, text = vary.partition("=")
    name = normal_key(typed.strip().lstrip("-"))
    values, found = _values(name, text), []
    whole = _set(flags, name, values[0])
    is_of_a_receiver = whole.estimator != flags.estimator or any(
        name in _keys_of_estimator(s) for s in flags.estimator or []
    )
    for row in _each_row(flags):
        keys = (
            _keys_of_estimator((row.estimator or [""])[0])
            if is_of_a_receiver
            else [
                *_FLAGS,
                *(key for spec in row.oscillator or [] for own in _sources(spec).values() for key in own),
            ]
        )
        has_it = name in keys or not (is_of_a_receiver or row.oscillator)
        try:
            curves = list(row.curves())
        except InputError:  # the setting may be one that a spec needs, and be given by --vary alone
            if not has_it:
                raise
            curves = list(_set(row, name, values[len(values) // 2]).curves())
        others = [list(_set(row, name, value).curves()) for value in values] if has_it else []
        if any(len(own) != len(curves) for own in others):
            raise InputError(f"{typed} is varied, so give its flag one value at most")
        found += [
            RowToFind(curve, dict(zip(values, own, strict=False)))
            for curve, *own in zip(curves, *others, strict=True)
        ]
    return typed.strip(), found
