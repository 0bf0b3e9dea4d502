"""The matrix power that needs no decomposition, against one that takes it."""

import jax
import numpy as np
import pytest

from emgjax.signal._matrix_power import matrix_power


def with_eigenvalues(values):
    """(count, size) -> (1, size, size, count), and each one's eigenvectors."""
    count, size = values.shape
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(count, size, size)))[0]
    return np.moveaxis(vectors * values[:, None] @ vectors.mT, 0, -1)[None], vectors


@pytest.mark.parametrize(("size", "count"), [(1, 3), (10, 256), (16, 5)])
@pytest.mark.parametrize("power", [0.0, 0.05, 0.2])
def test_it_is_within_a_thousandth_at_any_scale(size, count, power):
    rng = np.random.default_rng(1)
    values = 10 ** (rng.uniform(-3, 0, (count, size)) + rng.uniform(-1, 3, (count, 1)))
    matrices, vectors = with_eigenvalues(values)
    mapped = np.expm1(power * np.log(values)) / power if power else np.log(values)
    found = np.moveaxis(jax.jit(matrix_power)(matrices, power)[0], -1, 0)
    np.testing.assert_allclose(found, vectors * mapped[:, None] @ vectors.mT, atol=1e-3)


def test_silence_and_singular_matrices_give_finite_values_that_spoil_no_other():
    values = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [1e9, 1, 0, 0], [np.nan] * 4, [1, 1, 1, 1]])
    found = np.asarray(jax.jit(matrix_power)(with_eigenvalues(values)[0], 0.0))[0]
    assert np.abs(found[..., :3]).max() < 25 and np.isnan(found[..., 3]).all()
    np.testing.assert_allclose(found[..., 0], np.log(1e-8) * np.eye(4), atol=1e-3)
    np.testing.assert_allclose(found[..., 4], 0, atol=1e-3)
