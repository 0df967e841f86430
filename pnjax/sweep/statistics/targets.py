"""What a curve is to reach: an error rate, or a normalised GMI."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pnjax.errors import InputError
from pnjax.numerics.checks import positive_number

DEFAULT_TARGET_SER, DEFAULT_TARGET_FER = 1e-3, 1e-2
_OTHER_SIDE = {"": "", "_low": "_high", "_high": "_low"}


class Aim(NamedTuple):
    """A value for one column of the rows."""

    column: str
    value: float

    @property
    def kind(self) -> str:
        return self.column.removeprefix("coded_")

    @property
    def level(self) -> float:
        """Of `falling`."""
        return 1 - self.value if self.column == "ngmi" else self.value

    def falling(self, figures: Mapping[str, Any], side: str = "") -> Any:
        """The figure that falls with the SNR, or its limit on the `side` "_low" or "_high", if any."""
        if self.column != "ngmi":
            return figures.get(self.column + side)
        ngmi = figures.get("ngmi" + _OTHER_SIDE[side])
        return None if ngmi is None else 1 - ngmi

    def __str__(self) -> str:
        return f"{self.kind.upper()} {self.value:g}"


class Targets(NamedTuple):
    """A BER or an NGMI takes the place of the headline's rate. With a code, the BER is after decoding."""

    target_ser: float = DEFAULT_TARGET_SER
    target_fer: float = DEFAULT_TARGET_FER
    target_ber: float | None = None
    target_ngmi: float | None = None

    def but(self, given: Mapping[str, Any]) -> "Targets":
        """With those that are `given`, checked. Any of them displaces an earlier BER or NGMI."""
        new = {
            name: positive_number(f"the target {name[7:].upper()}", value, below=1)
            for name in self._fields
            if (value := given.get(name)) is not None
        }
        if {"target_ber", "target_ngmi"} <= new.keys():
            raise InputError("a target BER and a target NGMI are both given; keep one")
        return (Targets(*self[:2]) if new else self)._replace(**new)

    def aim(self, headline: str) -> Aim:
        if self.target_ngmi:
            return Aim("ngmi", self.target_ngmi)
        if self.target_ber:
            return Aim("coded_ber" if headline == "fer" else "ber", self.target_ber)
        return Aim("fer", self.target_fer) if headline == "fer" else Aim("ser", self.target_ser)
