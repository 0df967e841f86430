"""Reference curves. They are told what was sent, so they run in sweeps and are not receivers."""

from pnjax.estimators.contract import Fit, JointEstimator, Setting
from pnjax.inference.evidence import Belief, Observations, evidence_from
from pnjax.inference.kalman import filter_gains, smooth_linear, two_way_variance
from pnjax.inference.prior.fit import REFERENCE, Prior, fit_prior


class Perfect(JointEstimator[None]):
    """Detects with the true phase: the AWGN curve."""

    needs_pilots = False
    needs_truth = True

    def prepare(self, setting: Setting) -> None:
        return None

    def track(self, prepared: None, frame: Observations) -> Fit:
        assert frame.truth is not None
        return Fit(frame.truth.phase)


class Genie(JointEstimator[Prior]):
    """Detects each symbol knowing all the others, but not the phase: the floor of an uncoded receiver."""

    needs_pilots = False
    needs_truth = True
    revision = 2

    def prepare(self, setting: Setting) -> Prior:
        return fit_prior(setting.oscillator, setting.block_length, REFERENCE, setting.constellation, gap=1)

    def caveat(self, prepared: Prior) -> str | None:
        return prepared.caveat

    def track(self, prepared: Prior, frame: Observations) -> Fit:
        assert frame.truth is not None
        evidence = evidence_from(frame.received, frame.truth.symbols, frame.noise_variance)
        gains = filter_gains(prepared.model, evidence.weight)
        # Linearising at the true phase only picks the right peak; Newton's steps then forget it.
        phase = frame.truth.phase
        for _ in range(3):
            linearised_at = phase
            phase, slope = smooth_linear(
                prepared.model, gains, evidence.derotated(linearised_at).imag, linearised_at
            )
        variance = two_way_variance(prepared.model, evidence.weight)
        return Fit(phase, belief=Belief(phase - variance * slope, 1 / variance))
