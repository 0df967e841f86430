import numpy as np
import pytest
from scipy.linalg import solve, toeplitz

from pnjax.model.schur import first_inverse_column


@pytest.mark.parametrize("count", [2, 129, 130, 1001])
def test_the_column_is_that_of_a_dense_solve(count):
    rng, lags = np.random.default_rng(count), np.arange(count)
    acf = rng.random(12) @ np.cos(np.outer(rng.uniform(0, 3, 12), lags)) + 1e-4 * 0.9**lags
    exact = solve(toeplitz(acf), lags == 0.0)
    assert first_inverse_column(acf) == pytest.approx(exact, abs=1e-7 * exact[0])


def test_a_singular_matrix_has_none():
    assert not np.isfinite(first_inverse_column(np.ones(300))).any()
