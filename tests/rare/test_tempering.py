import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pnjax
from pnjax.rare.sizes import Scales
from pnjax.rare.stage import resampled
from pnjax.rare.tempering import NO_FAVOURITE, NOMINAL_DB, Orbits, reflected


def orbits_of(points):
    return jax.tree.map(jnp.asarray, Orbits.of(np.asarray(points), np.dtype("float32")))


@pytest.mark.parametrize(
    ("points", "sizes"),
    [
        (pnjax.qam(16).points, [4, 4, 4, 4]),
        (pnjax.psk(8).points, [8]),
        ([0, 1, 1j, -1, -1j], [1, 4]),
        ([1, 2j, -3], [1, 1, 1]),
        ([1, 1.0004, -1, -0.9999], [1, 1, 1, 1]),
    ],
)
def test_orbits_are_what_the_turns_make_of_a_point(points, sizes):
    orbits = Orbits.of(np.asarray(points, complex), np.dtype("float32"))
    assert np.unique(orbits.name, return_counts=True)[1].tolist() == sizes
    assert (orbits.name[orbits.members] == orbits.name[:, None]).all()


def test_the_tilt_is_a_law_that_divides_an_orbits_improbability():
    orbits, tempering = orbits_of(pnjax.qam(64).points), jnp.array([-0.3, 0.0, 3.0, 10.0, 10.0])
    favourite = jnp.array([0, 0, 0, 0, NO_FAVOURITE])
    inside, outside = (
        np.exp(orbits.log_tilt(favourite, tempering, membership)) for membership in ((1, 0), (0, 1))
    )
    np.testing.assert_allclose(inside / 16 + outside * 15 / 16, 1, rtol=1e-5)
    np.testing.assert_allclose(inside / 16, (1 / 16) ** np.array([1, 1, 10**-0.3, 0.1, 1]), rtol=1e-5)


def test_folding_reflects_at_both_ends():
    temperings = jnp.array([1.0, 2.25, -NOMINAL_DB - 0.25, 5.0])
    np.testing.assert_allclose(reflected(temperings, 2.0), [1, 1.75, -NOMINAL_DB + 0.25, 0], atol=1e-6)


def test_resampling_keeps_to_each_replicate_and_to_the_weights():
    weights = jnp.array([[0.0, 3, 1, 0], [0, 0, 0, 1e-30], [0, 0, 0, 0]])
    for offset in (0.001, 0.5, 0.999):
        parents = resampled(weights, jnp.full(3, offset))
        assert parents.tolist() == [1, 1, 1, 2, 7, 7, 7, 7, 8, 8, 8, 8]


def test_tuning_grows_timid_when_moves_are_refused_and_never_bolder_than_it_began():
    timid = Scales().tuned(0.0, 0.0)
    assert timid.reach > Scales().reach and timid.step < Scales().step
    assert timid.tuned(1.0, 1.0).tuned(1.0, 1.0) == Scales()
