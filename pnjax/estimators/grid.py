"""The discretised-phase BCJR receiver of Peleg et al. (2000), as in Colavolpe et al. (2005).

Their Wiener variance is given. Here it is tuned for each block, since the true increments may be coloured.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.device.forms import unfused
from pnjax.estimators.contract import Fit, JointEstimator, Setting
from pnjax.inference.evidence import Observations, PointScores
from pnjax.inference.mixture import point_parts
from pnjax.inference.phase_grid import backward, forward
from pnjax.inference.search.chains import WienerChain, gaussian_kernel
from pnjax.inference.search.grid import peak_in_cells
from pnjax.inference.search.likelihood import (
    Row,
    Table,
    cell_numbers,
    information,
    likelihood_table,
    phases_on_circle,
    symmetry_of,
)
from pnjax.inference.tuning import WienerTuning
from pnjax.model.toeplitz import difference_variances
from pnjax.numerics.arrays import is_traced
from pnjax.numerics.checks import checked_count, checked_number
from pnjax.numerics.node import Node, static
from pnjax.numerics.trig import TURN, derotate, unwrap

MAX_PHASES = 4096
_KERNEL_DEVIATIONS = 4
# A drifting phase slips under the variance of least MSE, so these multiples of it are tried too.
_MULTIPLES: tuple[float, ...] = (1.0, 2.5, 6.0, 15.0)
# The kernel reaches this many times the variance that a walk needs to keep up over a few symbols.
_WIDEST_TUNING = 4
_FEW_SYMBOLS = 12
_TRACED_REACH = 16
# Past this many pairs of a point and a phase, the detector sums over the likeliest phases alone.
_MOST_PAIRS = 8192
_LIKELIEST_PHASES = 24


class GridPlan(Node):
    tuning: WienerTuning | None
    size: int = static()
    reach: int = static()
    points: int = static()
    symmetry: int = static()
    multiples: tuple[float, ...] = static()


def _point_scores(
    rx: Observations, posterior: Row, likelihood: Row, real: Array, imag: Array, noise: Array
) -> Array:
    size, points = len(posterior), point_parts(rx.link.constellation, real.dtype)
    cells, others = jnp.broadcast_to(cell_numbers(size), posterior.shape), jnp.log(posterior / likelihood)
    if size * len(points[0]) > _MOST_PAIRS:
        chosen = lax.top_k(posterior.T, min(_LIKELIEST_PHASES, size))[1].T
        cells, others = (jnp.take_along_axis(values, chosen, 0) for values in (cells, others))
    rotated = unfused(derotate(real, imag, cells.astype(real.dtype) * (TURN / size)))
    distances = sum((axis[:, None] - part[:, None]) ** 2 for axis, part in zip(rotated, points, strict=True))
    return jax.nn.logsumexp(unfused(others)[:, None] - distances / noise, axis=0)


def _likeliest_variance(prepared: GridPlan, table: Table, steps: Array) -> Array:
    assert prepared.tuning is not None
    tuned = prepared.tuning.best_variance(information(table, steps))
    if len(prepared.multiples) == 1:
        return tuned

    def log_evidence(multiple: Array) -> Array:
        chain = WienerChain(gaussian_kernel(multiple * tuned / steps**2, prepared.reach))
        return forward(chain, lambda row: row, (table,), jnp.ones_like(table[0])).log_evidence

    multiples = jnp.asarray(prepared.multiples, tuned.dtype)
    return tuned * multiples[jnp.argmax(lax.map(log_evidence, multiples), axis=0)]


class Grid(JointEstimator[GridPlan]):
    r"""The discretised-phase receiver: a BCJR pass over phases round the whole circle, under a Wiener model.

    .. math:: \alpha_{k+1}(\theta) = \sum_{\phi} p(\theta - \phi) \, p(y_k \mid \phi) \, \alpha_k(\phi)

    It is the best receiver for Wiener noise, to the grid's resolution, and knows nothing of colour.

    Args:
        phases: how many, from 4 to 4096. The default is 128, or more from 256-QAM up.
        variance: the increment variance that it assumes, in rad². By default each block takes the one of
            least linearised MSE for the true oscillator, or a larger one if its samples find that likelier.

    Raises:
        InputError: if either is out of range.

    References:
        Peleg et al. (2000); Colavolpe et al. (2005); Bahl et al. (1974).
    """

    phases: int | None = None
    variance: float | None = None

    def __post_init__(self) -> None:
        if self.phases is not None:
            checked_count("the number of grid phases", self.phases, 4, MAX_PHASES)
        if self.variance is not None:
            checked_number("the grid's variance", self.variance, positive=True)

    def prepare(self, setting: Setting) -> GridPlan:
        assert setting.constellation is not None
        acf, size = setting.acf(), self.phases or phases_on_circle(setting.constellation)
        reach, multiples = _TRACED_REACH, _MULTIPLES
        if not is_traced(acf):
            few = acf[:_FEW_SYMBOLS]
            increment_variances = difference_variances(few) / np.arange(1, len(few) + 1)
            widest = self.variance or _WIDEST_TUNING * increment_variances.max()
            reach = math.ceil(_KERNEL_DEVIATIONS * math.sqrt(widest) * size / TURN)
            drifts = increment_variances[-1] > 1.5 * increment_variances[0]
            multiples = _MULTIPLES if drifts else _MULTIPLES[:1]
        tuning = WienerTuning.of(acf) if self.variance is None else None
        points, symmetry = setting.constellation.size, symmetry_of(setting.constellation)
        return GridPlan(tuning, size, min(reach, (size - 1) // 2), points, symmetry, multiples)

    def floats_per_symbol(self, prepared: GridPlan) -> int:
        return 3 * (prepared.size + prepared.points)

    def track(self, prepared: GridPlan, frame: Observations) -> Fit:
        zeros, step = jnp.zeros_like(frame.received[0]), TURN / prepared.size
        steps = zeros[0] + step
        table = likelihood_table(frame, zeros, steps, prepared.size, step**2 / 12, prepared.symmetry)
        variance = zeros[0] + (self.variance or 0)
        if prepared.tuning is not None:
            variance = _likeliest_variance(prepared, lax.stop_gradient(table), steps)
        chain = WienerChain(gaussian_kernel(variance / step**2, prepared.reach))

        def summary(posterior: Row, *now: Array) -> Array:
            return jnp.concatenate([peak_in_cells(posterior)[:2], _point_scores(frame, posterior, *now)])

        noise = frame.noise_variance + (frame.received[0] ** 2 + frame.received[1] ** 2) * (step**2 / 6)
        filtered = forward(chain, lambda row: row, (table,), jnp.ones_like(table[0]))
        found = backward(chain, filtered, summary, (table, *frame.received, noise)).swapaxes(0, 1)
        phase = unwrap(step * found[0])
        return Fit(phase, belief=PointScores(phase, 1 / (step**2 * found[1]), found[2:]))
