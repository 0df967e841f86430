import jax
import jax.numpy as jnp
import numpy as np


def test_a_batched_product_followed_by_a_sum_is_compiled_rightly():
    """jaxlib 0.10.2 got the rows past 32,768 wrong on a CPU, so pyproject.toml excludes it."""
    generator = np.random.default_rng(0)
    matrix, rows = (generator.normal(size=(count, 3)).astype(np.float32) for count in (3, 40_000))
    found = jax.jit(jax.vmap(lambda row: jnp.sum((matrix @ row) ** 2)))(rows)
    np.testing.assert_allclose(found, np.sum((rows.astype(float) @ matrix.T) ** 2, axis=1), rtol=1e-3)
