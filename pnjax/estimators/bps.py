"""Blind phase search, after Pfau et al. (2009).

Theirs has no pilots and a given window. Here pilots centre the search, and the window has a default.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from pnjax.device.forms import mirrored_product, unfused
from pnjax.errors import InputError
from pnjax.estimators.contract import Fit, JointEstimator, Setting
from pnjax.estimators.map import MAP, MAPPlan
from pnjax.inference.evidence import Observations
from pnjax.inference.mixture import nearest_squared_distance
from pnjax.inference.search.likelihood import least_distance
from pnjax.model.constellations import rotational_symmetry
from pnjax.model.toeplitz import difference_variances
from pnjax.numerics.arrays import Parts, Track, Values, detached, is_traced, namespace
from pnjax.numerics.checks import checked_count
from pnjax.numerics.node import Node, static
from pnjax.numerics.trig import TURN, derotate, unwrap

MAX_WINDOW = 4095
_LONGEST_DENSE_WINDOW = 256
# On several rings, a window of under 9 symbols fits a wrong phase by chance, even without noise.
_LEAST_HALF_WIDTH = 4


class BPSPlan(Node):
    half_widths: Values
    blur: Values
    """The mean square gap between the phase and its mean over each candidate window."""
    least_squared_distance: Values
    pilot_stage: MAPPlan | None
    symmetry: int = static()


def _window_blur(acf: Values, half_widths: np.ndarray) -> Values:
    xp = namespace(acf)
    # The variance of θ_(k+l) - θ_k for l = 0, 1, ..., summed once and twice over l.
    once = xp.cumsum(xp.pad(difference_variances(acf), (1, 0)))
    widths = 2 * half_widths + 1
    return 2 * once[half_widths] / widths - xp.cumsum(once)[widths - 1] / widths**2


def _window_summer(length: int, half_width: Array | int, dtype: DTypeLike) -> Callable[[Track], Track]:
    """Sums over a centred window, cut short at the ends of the block. Each block may have its own width."""
    index = jnp.arange(length)[:, None]
    if length <= _LONGEST_DENSE_WINDOW and np.size(half_width) == 1:
        return mirrored_product((jnp.abs(index - index.T) <= half_width).astype(dtype))

    def by_running_total(values: Track) -> Track:
        totals = jnp.pad(jnp.cumsum(values, axis=0), ((1, 0), (0, 0)))
        ends = jnp.minimum(index + half_width + 1, length), jnp.maximum(index - half_width, 0)
        return jnp.take_along_axis(totals, ends[0], 0) - jnp.take_along_axis(totals, ends[1], 0)

    return by_running_total


class BPS(JointEstimator[BPSPlan]):
    r"""Blind phase search: the test phase that brings a window W of samples nearest the constellation.

    .. math:: \hat\theta_k = \operatorname{argmin}_\phi \sum_{i \in W_k} \min_x |y_i e^{-j \phi} - x|^2

    With pilots, the search is centred on their MAP track, which settles the constellation's rotational
    ambiguity. Without, the track is unwrapped and that ambiguity remains.

    Args:
        window: an odd number of symbols. The default balances blur against noise and false minima, for
            the oscillator, the constellation and the SNR.
        test_phases: how many span the constellation's angle of symmetry.

    Raises:
        InputError: for an even window, or a number out of range.

    References:
        Pfau et al. (2009).
    """

    needs_pilots = False
    revision = 2

    window: int | None = None
    test_phases: int = 64

    def __post_init__(self) -> None:
        checked_count("the number of test phases", self.test_phases, 2, 4096)
        if self.window is not None and checked_count("the BPS window", self.window, 1, MAX_WINDOW) % 2 == 0:
            raise InputError(f"the BPS window is centred, so it must be odd, not {self.window}")

    def prepare(self, setting: Setting) -> BPSPlan:
        assert setting.constellation is not None
        if is_traced(setting.constellation):
            raise InputError("BPS needs the constellation's symmetry, so its points cannot be traced")
        acf = detached(setting.acf())
        widest = min(len(acf) // 2, MAX_WINDOW // 2)
        half_widths = np.unique(np.geomspace(1, widest + 1, 48).round()).astype(int) - 1
        has_pilots = setting.pilot_mask is not None and setting.pilot_mask.any()
        points = np.asarray(setting.constellation.points)
        least = least_distance(points) ** 2
        pilot_stage = MAP().prepare(setting) if has_pilots else None
        symmetry = rotational_symmetry(points)
        shortest = _LEAST_HALF_WIDTH * (symmetry < len(points))
        half_widths = half_widths[half_widths >= min(shortest, widest)]
        blur = _window_blur(acf, half_widths)
        return BPSPlan(np.maximum(half_widths, shortest).astype(np.int32), blur, least, pilot_stage, symmetry)

    def _half_width(self, prepared: BPSPlan, rx: Observations) -> Array | int:
        if self.window is not None:
            return self.window // 2
        noise = rx.noise_variance.mean(axis=0)
        widths = (2 * prepared.half_widths[:, None] + 1).astype(noise.dtype)
        # Wrong decisions add to the noise, and a short window can fit a wrong phase by chance. The constants
        # are fitted to the windows of least SER, from QPSK to 256-QAM, on flicker, Wiener noise and floors.
        crowding = noise / prepared.least_squared_distance
        by_chance = 0.003 * jnp.exp(-widths / (2 + 40 * crowding))
        costs = prepared.blur[:, None] + (1 + 10 * crowding) * noise / widths + by_chance
        return prepared.half_widths[jnp.argmin(costs, axis=0)]

    def track(self, prepared: BPSPlan, frame: Observations) -> Fit:
        centre = jnp.zeros_like(frame.received[0])
        if prepared.pilot_stage is not None:
            centre = MAP().estimate(prepared.pilot_stage, frame.pilot_evidence(), None).phase
        samples = lax.stop_gradient(unfused(derotate(*frame.received, centre)))
        window_sums = _window_summer(len(centre), self._half_width(prepared, frame), centre.dtype)
        period = TURN / prepared.symmetry

        def distances(offset: Array) -> Track:
            real, imag = derotate(*samples, offset)
            to_pilots = (real - frame.pilots[0]) ** 2 + (imag - frame.pilots[1]) ** 2
            to_data = nearest_squared_distance(frame.link.constellation, (real, imag))
            return frame.at_pilots(to_pilots, to_data)

        def try_offset(best: Parts, offset: Array) -> tuple[Parts, None]:
            cost = window_sums(unfused(distances(offset)))
            return (jnp.minimum(cost, best[0]), jnp.where(cost < best[0], offset, best[1])), None

        steps = np.arange(self.test_phases) - self.test_phases // 2
        offsets = jnp.asarray(steps * period / self.test_phases, centre.dtype)
        found = lax.scan(try_offset, (jnp.full_like(centre, jnp.inf), jnp.zeros_like(centre)), offsets)[0][1]
        return Fit(unwrap(found, period) if prepared.pilot_stage is None else centre + found)
