"""What the experiments on a built-in link share: a receiver, and what it is told."""

import dataclasses
from typing import Any

from pnjax.errors import InputError, unknown_name
from pnjax.estimators.contract import Estimator
from pnjax.experiments.contract import PRECISIONS, Description, Experiment, Json, Readout
from pnjax.model.constellations import AnyConstellation, SquareQAM
from pnjax.model.description import describe, short_name
from pnjax.model.oscillators import Oscillator, checked_oscillator
from pnjax.model.transmit import noise_variance_at
from pnjax.numerics.checks import checked_vector, whole_number
from pnjax.receiver.loop import MAX_ROUNDS

_MOST_SNR_ERROR_DB = 40
# An oscillator does not say how it was loaded, so these are for the command line to name.
_LOADING = {"symbol_rate": None, "carrier": None, "both_ends": False, "adjustments": ""}


def modulation_label(points: AnyConstellation) -> str:
    return f"{points.size}{'qam' if isinstance(points, SquareQAM) else ' points'}"


def caveats(*texts: str | None) -> str:
    return "; ".join(filter(None, texts))


@dataclasses.dataclass(frozen=True)
class OnLink(Experiment):
    """The receiver takes the oscillator for `assumed_oscillator`, and the SNR for `snr_error` dB more than it
    is. The reference curves and the bounds keep the truth."""

    link: Any
    estimator: Estimator
    rounds: int = 3
    precision: str = "float32"
    assumed_oscillator: Oscillator | None = None
    snr_error: float = 0.0

    def __post_init__(self) -> None:
        vars(self)["rounds"] = whole_number("the number of rounds", self.rounds, 1, MAX_ROUNDS)
        if self.precision not in PRECISIONS:
            raise unknown_name("precision", str(self.precision), PRECISIONS)
        if self.assumed_oscillator is not None:
            checked_oscillator(self.assumed_oscillator)
        if abs(checked_vector("the SNR error", [self.snr_error])[0]) > _MOST_SNR_ERROR_DB:
            raise InputError(f"the SNR error is {self.snr_error:g} dB; keep within ±{_MOST_SNR_ERROR_DB} dB")

    @staticmethod
    def oscillator_of(link: Any) -> Oscillator:
        """All of the link's phase noise."""
        return link.oscillator

    @staticmethod
    def drawing_stages(link: Any) -> tuple[str, ...]:
        """Those that decide the samples of a block."""
        return ("channel",)

    def link_with(self, oscillator: Oscillator) -> Any:
        return dataclasses.replace(self.link, oscillator=oscillator)

    @property
    def _errs(self) -> bool:
        return self.assumed_oscillator not in (None, self.oscillator_of(self.link))

    def assumed(self, snr_db: float) -> tuple[Any, float]:
        """The link and the noise variance, as the receiver has them."""
        if self.estimator.needs_truth:
            return self.link, noise_variance_at(snr_db)
        wrong = self.assumed_oscillator if self._errs else None
        link = self.link_with(wrong) if wrong else self.link
        return link, noise_variance_at(snr_db + self.snr_error)

    def described(self, labels: Json, readout: Readout, stages: tuple[str, ...]) -> Description:
        shared: Json = {"rounds": self.rounds, "precision": self.precision}
        if self.snr_error:
            shared["snr_error_db"] = float(self.snr_error)
        settings, labels = {"link": describe(self.link), **shared}, shared | _LOADING | labels
        if self.assumed_oscillator and self._errs:
            settings["assumed_oscillator"] = describe(self.assumed_oscillator)
            labels["assumed_oscillator"] = short_name(self.assumed_oscillator)
        revision = {"revision": self.estimator.revision} if self.estimator.revision != 1 else {}
        stages = self.drawing_stages(self.link) + stages
        return Description(settings, describe(self.estimator) | revision, labels, readout, stages)

    @property
    def runs_users_code(self) -> bool:
        return not type(self.estimator).__module__.startswith("pnjax.")
