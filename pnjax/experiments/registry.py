"""The kinds of link that `run_sweep` takes, and their receivers by label."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pnjax.codes.dvbs2 import DVBS2Code
from pnjax.codes.dvbs2_frames import Mode
from pnjax.codes.link import CodedLink, DVBS2Link
from pnjax.codes.nr import NRCode
from pnjax.codes.own import OwnCode
from pnjax.errors import InputError
from pnjax.estimators.contract import Estimator
from pnjax.experiments.coded import Coded
from pnjax.experiments.ofdm import OnOFDM
from pnjax.experiments.uncoded import Uncoded
from pnjax.model.description import rebuild, short_name
from pnjax.model.link import Link
from pnjax.ofdm.channel.fading import Fading
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.transmitter.waveform import OFDM

# A link is of the first kind that it is an instance of.
KINDS: dict[type, Any] = {CodedLink: Coded, Link: Uncoded, OFDMLink: OnOFDM}
_STORED_CLASSES = CodedLink, DVBS2Link, DVBS2Code, Mode, NRCode, OwnCode, OFDMLink, OFDM, Fading

Estimators = str | Estimator | Iterable[str | Estimator] | Mapping[str, str | Estimator]


def kind_of(link: object) -> Any:
    for link_class, kind in KINDS.items():
        if isinstance(link, link_class):
            return kind
    raise InputError(f"a sweep needs a Link, not a {type(link).__name__}; run_experiment takes a function")


def rebuilt(description: Any) -> Any:
    """A link of any kind, or one of its parts, from its stored description."""
    return rebuild(description, _STORED_CLASSES)


def experiment_for(link: object, estimator: Estimator, **options: Any) -> Any:
    """Options that are None keep the defaults of the link's kind."""
    kind, given = kind_of(link), {name: value for name, value in options.items() if value is not None}
    if foreign := given.keys() - {field.name for field in dataclasses.fields(kind)}:
        raise InputError(f"{' and '.join(sorted(foreign))}: for a coded link only; add a code, or drop that")
    return kind(link, estimator, **given)


def labelled(estimators: Estimators, parse: Callable[[str], Estimator]) -> dict[str, Estimator]:
    """Estimator objects by label. A spec is its own label, and an object is named after its class."""
    if isinstance(estimators, Mapping):
        pairs = [(str(label), given) for label, given in estimators.items()]
    else:
        several = isinstance(estimators, Iterable) and not isinstance(estimators, str)
        pairs = [("", given) for given in (estimators if several else [estimators])]  # type: ignore[union-attr,list-item]
    found: dict[str, Estimator] = {}
    classes: dict[str, type] = {}
    for label, given in pairs:
        estimator = parse(given) if isinstance(given, str) else given
        if not isinstance(estimator, Estimator):
            raise InputError(f"{given!r} is not an estimator; give a spec such as 'map', or an Estimator")
        label, kind = label or (given if isinstance(given, str) else short_name(given)), type(estimator)
        if found.setdefault(label, estimator) != estimator:
            raise InputError(f"two different estimators are both named {label!r}; give a mapping of labels")
        if classes.setdefault(kind.__name__, kind) is not kind:
            raise InputError(f"two estimator classes are both called {kind.__name__}; rename one")
    if not found:
        raise InputError("there is no estimator to sweep; give at least one, such as 'map'")
    return found
