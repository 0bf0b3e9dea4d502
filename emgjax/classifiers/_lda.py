"""Linear discriminant analysis: fitted with SciPy, kept as arrays, applied in JAX or NumPy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from emgjax._common.arrays import namespace
from emgjax._common.errors import UserError
from emgjax._common.parts import can
from emgjax.classifiers._base import checked
from emgjax.losses import Outputs


def fit_lda(
    x: np.ndarray,
    labels: np.ndarray,
    repetitions: np.ndarray | None = None,
    *,
    shrinkage: float = 0.0,
    balanced: bool = False,
) -> dict[str, np.ndarray]:
    """Linear discriminant analysis, as a projection in which the classes are unit Gaussians.

    The pooled covariance S becomes (1 - shrinkage) S + shrinkage * mean(diag S) I. This is
    scikit-learn's model, solved through one Cholesky factor instead of a full decomposition.
    With `balanced`, each class counts equally in S, so that a long rest does not shape it alone.

    `x` is (windows, features), and `labels` (windows,) class indices. `repetitions` is not used.
    The result is for `apply_lda`. With time-domain features it is Wu et al.'s "TD + LDA" (3.5).

    >>> import numpy as np
    >>> from emgjax import classifiers
    >>> fitted = classifiers.fit_lda(np.array([[0.0], [1.0], [4.0], [5.0]]), np.array([0, 0, 1, 1]))
    >>> fitted["input_means"].tolist()
    [[0.5], [4.5]]
    """
    from scipy.linalg import cholesky, lapack

    if not 0 <= shrinkage <= 1:
        raise UserError(f"loss.shrinkage must be between 0 and 1, not {shrinkage}.")
    x, labels = checked(x, labels)
    counts = np.bincount(labels)
    means = np.empty((len(counts), x.shape[1]))
    covariance = np.zeros((x.shape[1],) * 2)
    for label, count in enumerate(counts):  # One class's windows stay in the processor's cache.
        within = x[labels == label].astype(np.float64)
        means[label] = within.mean(0)
        within -= means[label]
        covariance += within.T @ within * ((counts.mean() / count if balanced else 1) / len(x))
    # The floor keeps flat channels and collinear features solvable.
    ridge = max(shrinkage, 1e-7) * max(np.trace(covariance) / len(covariance), 1e-12)
    factor = cholesky((1 - shrinkage) * covariance + ridge * np.eye(len(covariance)), lower=True)
    whitener = lapack.dtrtri(factor, lower=True)[0].T
    return move_lda({"whitener": whitener}, means, counts)


def move_lda(fitted: dict[str, Any], means: np.ndarray, counts: np.ndarray) -> dict[str, Any]:
    """The LDA with the same covariance for classes with these mean inputs and window counts.

    `means` is (classes, features), and `counts` (classes,) sets the priors. There may be more
    classes than before, so a gesture can be added without the training windows. It is from no
    paper.

    >>> import numpy as np
    >>> from emgjax import classifiers
    >>> fitted = classifiers.fit_lda(np.array([[0.0], [1.0], [4.0], [5.0]]), np.array([0, 0, 1, 1]))
    >>> moved = classifiers.move_lda(fitted, np.array([[0.5], [4.5], [9.0]]), np.array([2, 2, 2]))
    >>> classifiers.apply_lda(moved, np.array([[8.0]])).logits.argmax(1).tolist()
    [2]
    """
    whitener = fitted["whitener"]
    centre = means.mean(0)
    spread = (means - centre) @ whitener
    axes = namespace(spread).linalg.svd(spread.T, full_matrices=False)[0][:, : len(means) - 1]
    return {
        "whitener": whitener,
        "input_means": means,
        "counts": counts,
        "axes": axes,
        "means": spread @ axes,
    }


@can(take_numpy=True, move=move_lda)
def apply_lda(fitted: dict[str, Any], x: Any) -> Outputs:
    """The logits are log prior - squared Mahalanobis distance / 2, less what all classes share.

    The embedding is the discriminant projection and then one more value, the distance from that
    plane. Distances from it to the prototypes are thus Mahalanobis distances in the whole space.

    `fitted` is from `fit_lda`, and `x` is (windows, features). It gives `logits`
    (windows, classes), and `embedding` and `prototypes` of width min(classes, features + 1).

    >>> import numpy as np
    >>> from emgjax import classifiers
    >>> fitted = classifiers.fit_lda(np.array([[0.0], [1.0], [4.0], [5.0]]), np.array([0, 0, 1, 1]))
    >>> classifiers.apply_lda(fitted, np.array([[2.0], [3.0]])).logits.argmax(1).tolist()
    [0, 1]
    """
    # NumPy has nothing to compile for each new number of windows.
    if all(isinstance(array, np.ndarray) for array in (x, *fitted.values())):
        return _apply(np, fitted, x)
    with jax.default_matmul_precision("highest"):
        return _apply(jnp, fitted, x)


def _apply(xp: Any, fitted: dict[str, Any], x: Any) -> Outputs:
    means = fitted["means"]
    counts = fitted["counts"]
    axes = fitted["axes"]
    whitened = (x - fitted["input_means"].sum(0) / len(means)) @ fitted["whitener"]
    z = whitened @ axes
    beside = whitened - z @ axes.T
    offsets = z[:, None] - means
    embedding = xp.concatenate([z, xp.sqrt(xp.vecdot(beside, beside))[:, None]], axis=1)
    logits = xp.log(counts / counts.sum()) - xp.vecdot(offsets, offsets) / 2
    return Outputs(embedding, logits, prototypes=xp.concatenate([means, 0 * means[:, :1]], axis=1))
