"""The matrix power that needs no decomposition, against one that takes it."""

import jax
import numpy as np
import pytest

from emgjax.signal._matrix_power import matrix_power


def with_eigenvalues(values):
    """(count, size) -> (triangle, count), of matrices with the same eigenvectors each time."""
    count, size = values.shape
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(count, size, size)))[0]
    return (vectors * values[:, None] @ vectors.mT).T[np.triu_indices(size)]


@pytest.mark.parametrize(("size", "count"), [(1, 3), (10, 256), (16, 5)])
@pytest.mark.parametrize("power", [0.0, 0.05, 0.2])
def test_it_is_within_a_thousandth_at_any_scale(size, count, power):
    rng = np.random.default_rng(1)
    values = 10 ** (rng.uniform(-3, 0, (count, size)) + rng.uniform(-1, 3, (count, 1)))
    mapped = np.expm1(power * np.log(values)) / power if power else np.log(values)
    found = jax.jit(matrix_power)(with_eigenvalues(values)[None], power)[0]
    np.testing.assert_allclose(found, with_eigenvalues(mapped), atol=1e-3)


def test_silence_and_singular_matrices_give_finite_values_that_spoil_no_other():
    values = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [1e9, 1, 0, 0], [np.nan] * 4, [1, 1, 1, 1]])
    found = np.asarray(jax.jit(matrix_power)(with_eigenvalues(values)[None], 0.0))[0]
    assert np.abs(found[..., :3]).max() < 25 and np.isnan(found[..., 3]).all()
    np.testing.assert_allclose(
        found[..., 0], np.log(1e-8) * np.eye(4)[np.triu_indices(4)], atol=1e-3
    )
    np.testing.assert_allclose(found[..., 4], 0, atol=1e-3)
