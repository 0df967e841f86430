"""The tempered law of a block.

A tempering parameter of t dB divides the improbability of every cause of failure, in nats, by about
10^(t/10). The noise and the phase's walk are t dB stronger, and the data may favour one orbit: a point and
its rotations within the constellation. Runs from one orbit can fool a receiver without any noise. The
receiver is told nothing of this. At 0 dB and below, the law is the link's own.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from pnjax.model.constellations import rotational_symmetry

# Temperings from minus this to 0 dB all stand for the link itself, which gives it a share of their range.
NOMINAL_DB = 0.5
NEPERS_PER_DB = float(np.log(10) / 20)
NO_FAVOURITE = -1
_FAVOURING_SHARE = 0.5


def log_gain(tempering_db: Array) -> Array:
    """Of the amplitudes of noise and walk."""
    return NEPERS_PER_DB * jnp.maximum(tempering_db, 0)


def reflected(tempering_db: Array, threshold_db: Array) -> Array:
    """Reflected into its range, which keeps a symmetric proposal symmetric."""
    span = threshold_db + NOMINAL_DB
    return threshold_db - jnp.abs((tempering_db + NOMINAL_DB) % (2 * span) - span)


class Orbits(NamedTuple):
    """By label. An orbit is named by the lowest label in it."""

    members: Int[Array, "points rotations"]
    name: Int[Array, " points"]
    probability: Float[Array, " points"]

    @classmethod
    def of(cls, points: np.ndarray, dtype: np.dtype, shares: np.ndarray | None = None) -> "Orbits":
        shares = np.ones(len(points)) if shares is None else np.maximum(shares, 1e-20)
        rotations = rotational_symmetry(points)
        rotated = (points * np.exp(2j * np.pi * rotation / rotations) for rotation in range(rotations))
        members = np.stack([np.abs(image[:, None] - points).argmin(axis=1) for image in rotated], axis=1)
        name = members.min(axis=1)
        is_one_to_one = all(set(row) == set(np.flatnonzero(name == row.min())) for row in members)
        # Where points do not rotate onto each other one to one, or are unequally likely, each is its own
        # orbit.
        if not (is_one_to_one and np.allclose(shares, shares[name], atol=0)):
            members, name = np.arange(len(points))[:, None], np.arange(len(points))
        probability = np.bincount(name, shares)[name] / shares.sum()
        parts = members.astype(np.int32), name.astype(np.int32), probability.astype(dtype)
        return cls(*parts)  # type: ignore[arg-type]

    def favourite(self, uniform: Array) -> Array:
        """An orbit's name, or `NO_FAVOURITE`."""
        label = (uniform * (len(self.name) / _FAVOURING_SHARE)).astype(jnp.int32)
        return jnp.where(label < len(self.name), self.name[label], NO_FAVOURITE)

    def forced_share(self, favourite: Array, tempering_db: Array) -> Array:
        """The share of symbols to draw from the favourite, for its probability p to become p^(1/gain²)."""
        plain = self.probability[favourite]
        raised = plain ** jnp.exp(-2 * log_gain(tempering_db))
        share = jnp.clip((raised - plain) / jnp.maximum(1 - plain, 1e-6), 0, 0.999)
        return jnp.where((favourite == NO_FAVOURITE) | (tempering_db <= 0), 0, share)

    def membership(self, favourite: Array, labels: Array, among: Array) -> tuple[Array, Array]:
        """How many of these symbols are in the orbit, and how many are not."""
        inside, dtype = self.name[labels] == favourite, self.probability.dtype
        return (among & inside).sum(axis=0, dtype=dtype), (among & ~inside).sum(axis=0, dtype=dtype)

    def log_tilt(self, favourite: Array, tempering_db: Array, membership: tuple[Array, Array]) -> Array:
        """How much likelier than on the link the symbols of this census are."""
        share = self.forced_share(favourite, tempering_db)
        in_orbit = jnp.log1p(share * (1 / self.probability[favourite] - 1))
        return membership[0] * in_orbit + membership[1] * jnp.log1p(-share)
