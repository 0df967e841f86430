"""Builds the oscillators that a spec can name."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pnjax.errors import InputError, quoted
from pnjax.formats.oscillators.specs import parse_list, parse_points
from pnjax.formats.text.numbers import parse_cycles, parse_quantity
from pnjax.formats.text.vectors import read_real_vector
from pnjax.formats.traces.reader import read_trace
from pnjax.model.oscillators import AR, CarrierOffset, Flicker, Oscillator, PowerLaw, Tabulated, Wiener
from pnjax.model.spectra import PoleZero
from pnjax.model.standards import STANDARDS, standard
from pnjax.model.synthesiser import PARTS, Synthesiser
from pnjax.numerics.checks import positive_number, whole_number
from pnjax.settings import BARE, check_keys, without_prefix


class MissingRateError(InputError):
    pass


@dataclass(frozen=True)
class Request:
    name: str
    settings: dict[str, str]
    symbol_rate: float | None
    bandwidth: float | None

    @property
    def rate(self) -> float:
        if self.symbol_rate is None:
            raise MissingRateError(
                f"{self.name} is given in Hz, so it needs a symbol rate; add --symbol-rate HZ"
            )
        return self.symbol_rate

    def numbers(self) -> dict[str, float]:
        return {key: parse_quantity(value, key) for key, value in self.settings.items()}

    def listed(self, key: str) -> np.ndarray:
        return np.array(parse_list(self.settings.get(key, ""), key))


@dataclass(frozen=True)
class NamedModel:
    build: Callable[[Request], Oscillator]
    keys: tuple[str, ...] = ()
    required: tuple[str, ...] = ()


def _power_law(request: Request) -> Oscillator:
    if not request.settings.keys() & {"k0", "k2", "k3"}:
        raise InputError("powerlaw needs k0, k2 or k3, as in powerlaw:k0=1e-13,k2=1e-2")
    return PowerLaw(**request.numbers(), symbol_rate=request.rate)


def _autoregression(request: Request) -> Oscillator:
    return AR(request.listed("coefficients"), parse_quantity(request.settings["variance"], "variance"))


def _tabulated(request: Request) -> Oscillator:
    if len(request.settings) != 1:
        raise InputError("tabulated needs acf=R0,R1,... or file=PATH, and only one of them")
    if "file" in request.settings:
        return Tabulated(read_real_vector(Path(request.settings["file"])))
    return Tabulated(request.listed("acf"))


def _laser(request: Request) -> Oscillator:
    linewidth = request.numbers()["linewidth"]
    if linewidth < 0:
        raise InputError(f"the linewidth must be 0 Hz or more, not {linewidth:g}")
    return Wiener(2 * math.pi * linewidth / request.rate)


def _offset(request: Request) -> Oscillator:
    return CarrierOffset(
        parse_cycles(request.settings["rms"], "the offset's rms", request.symbol_rate, "symbol")
    )


def _pole_zero(request: Request) -> Oscillator:
    def exponents(key: str, corners: np.ndarray) -> np.ndarray:
        given = request.listed(key) if key in request.settings else np.array([2.0])
        return np.repeat(given, len(corners)) if len(given) == 1 else given

    level = parse_quantity(request.settings["level"], "level")
    zeros, poles = request.listed("zeros"), request.listed("poles")
    zero_exponents, pole_exponents = exponents("zero_exponents", zeros), exponents("pole_exponents", poles)
    return PoleZero(level, zeros, poles, zero_exponents, pole_exponents, request.rate, request.bandwidth)


def _noise_of(text: str) -> tuple[np.ndarray, float | None]:
    """A part's table or file, and the carrier that a file states."""
    if re.match(r"[\d.]+[^:/\\]{0,8}: ?[-−+\d]", text):
        return np.reshape(parse_points(re.sub(r"/(?= ?\d)", ",", text))[0], (-1, 2)), None
    trace = read_trace(Path(text))
    return np.c_[trace.offsets, trace.levels], trace.carrier


def _synthesiser(request: Request) -> Oscillator:
    texts, values = dict(request.settings), dict[str, Any]()
    tables = {name: _noise_of(texts.pop(name)) for name in ("vco", "reference") if name in texts}
    for key, text in texts.items():
        try:
            read = without_prefix(text, _UNITS[key[0]]) if key in PARTS else None
        except ValueError:
            raise InputError(
                f"{key} must be a number such as 2.5m, 390p or 3.9k, not {quoted(text)}"
            ) from None
        values[key] = parse_quantity(re.sub("(?i) ?(°|deg)$", "", text), key) if read is None else read
    values["mash"] = whole_number("the MASH order", values.get("mash", 0), 0, 4)
    vco, measured_at = tables["vco"]
    if measured_at := values.pop("vco_at", measured_at):
        vco = vco + np.array([0, 20]) * math.log10(
            positive_number("output over vco_at", values["output"] / measured_at)
        )
    if "reference" in tables:
        values = {"reference": tables["reference"][0], "reference_at": tables["reference"][1]} | values
    return Synthesiser(vco=vco, symbol_rate=request.rate, bandwidth=request.bandwidth, **values)


_UNITS = {"i": "A", "k": "Hz/V", "c": "F", "r": "ohms?|Ω"}
_OF_A_SYNTHESISER = "output", "pfd", "fom", "vco", "flicker", "loop", "margin", "mash", "vco_at", "reference"
MODELS = {
    "synth": NamedModel(_synthesiser, (*_OF_A_SYNTHESISER, "reference_at", *PARTS), _OF_A_SYNTHESISER[:4]),
    "flicker": NamedModel(lambda request: Flicker(**request.numbers()), ("variance", "cutoff")),
    "wiener": NamedModel(lambda request: Wiener(**request.numbers()), ("variance",)),
    "powerlaw": NamedModel(_power_law, ("k0", "k2", "k3", "cutoff")),
    "ar": NamedModel(_autoregression, ("coefficients", "variance"), required=("coefficients", "variance")),
    "tabulated": NamedModel(_tabulated, ("acf", "file")),
    "laser": NamedModel(_laser, ("linewidth",), required=("linewidth",)),
    "offset": NamedModel(_offset, ("rms",), required=("rms",)),
    "polezero": NamedModel(
        _pole_zero, ("level", "zeros", "poles", "zero_exponents", "pole_exponents"), ("level",)
    ),
} | {
    name: NamedModel(lambda request: standard(request.name, request.rate, request.bandwidth))
    for name in STANDARDS
}


def build_named(request: Request, other_keys: tuple[str, ...] = ()) -> Oscillator:
    """`other_keys` are the settings that the caller has dealt with; they only improve the messages."""
    model, settings = MODELS[request.name], dict(request.settings)
    if request.name == "tabulated" and BARE in settings:
        is_list = re.fullmatch(r"[\d\s.,eE+\-\[\]()]+", settings[BARE])
        settings["acf" if is_list else "file"] = settings.pop(BARE)
    check_keys(settings, model.keys + other_keys, request.name)
    if missing := [key for key in model.required if key not in settings]:
        example = ",".join(f"{key}=..." for key in model.required)
        raise InputError(f"{request.name} needs its {' and '.join(missing)}; write {request.name}:{example}")
    return model.build(Request(request.name, settings, request.symbol_rate, request.bandwidth))
