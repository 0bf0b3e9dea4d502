"""What linear models can read from features: the gesture, and handcrafted features.

Côté-Allard et al., 2.3.4 and 2.3.5. `train` and `test` are masks over the windows, and only the
training windows are ever fitted to.
"""

from collections.abc import Sequence

import jax
import numpy as np
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.decomposition import PCA

from emgjax.classifiers import apply_lda, fit_lda
from emgjax.features import columns
from emgjax.interpret.features import Family

TARGETS = {
    "SAP": ("MAV", "RMS", "STD"),
    "FI": ("MDF", "ZC", "SSC"),
    "NLC": ("MFL", "SAMPEN", "BC"),
    "TSM": ("AR", "CC", "DAR"),
    "UNI": ("SKEW", "KURT", "HIST"),
}
"""The targets of the paper's Fig. 12."""

_PENALTIES = np.logspace(-6, 4, 11)
_apply_lda = jax.jit(apply_lda)


def standardise(values: np.ndarray, fitted: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Gives each column mean 0 and variance 1 in the rows `fitted`. A constant one becomes 0."""
    values = values.astype(np.float64)
    mean, spread = values[fitted].mean(0), values[fitted].std(0)
    return (values - mean) / np.where(spread > 1e-6 * abs(mean), spread, np.inf)


def lda_decisions(values: np.ndarray, labels: np.ndarray, train: np.ndarray) -> np.ndarray:
    """The predicted label of each window outside `train`, from values (windows, ...).

    The covariance is shrunk by Ledoit and Wolf's rule, as there can be more columns than windows.
    """
    x = standardise(values.reshape(len(values), -1), train)
    classes, own = np.unique(labels[train], return_inverse=True)
    means = np.stack([x[train][own == place].mean(0) for place in range(len(classes))])
    shrinkage = ledoit_wolf_shrinkage(x[train] - means[own], assume_centered=True)
    fitted = fit_lda(x[train], own, shrinkage=float(np.clip(shrinkage, 0, 1)))
    return classes[np.asarray(_apply_lda(fitted, x[~train]).logits).argmax(1)]


def confusion(decisions: np.ndarray, labels: np.ndarray, train: np.ndarray) -> np.ndarray:
    """Counts (true, predicted) over the windows outside `train`."""
    counts = np.zeros((labels.max() + 1,) * 2, int)
    np.add.at(counts, (labels[~train], decisions), 1)
    return counts


def accuracy(counts: np.ndarray) -> float:
    return float(np.trace(counts) / counts.sum())


def probe_targets(groups: Sequence[Family], train: np.ndarray) -> np.ndarray:
    """(windows, electrodes, 15). A method of several values gives its first principal component."""
    by_name = {
        name: group.values[..., index].astype(np.float64)
        for group in groups
        for index, name in enumerate(group.features)
    }

    def target(name: str) -> np.ndarray:
        if name == "STD":
            return np.sqrt(by_name["VAR"])
        values = np.stack([by_name[column] for column in columns(name)], axis=-1)
        if values.shape[-1] == 1:
            return values[..., 0]
        return values @ PCA(1).fit(values[train].reshape(-1, values.shape[-1])).components_[0]

    return np.stack([target(name) for names in TARGETS.values() for name in names], axis=-1)


def probe_error(
    block: Family, targets: np.ndarray, train: np.ndarray, test: np.ndarray, half: np.ndarray
) -> np.ndarray:
    """Per target, a ridge regression's squared test error over that of the training mean.

    0 is perfect and 1 is no better than a constant. It is NaN for a target that never varies. A
    block that keeps electrodes apart has one probe, from an electrode's maps to that electrode's
    target. Any other block predicts every electrode's target from all that it holds.

    Args:
        block: the features to read from.
        targets: (windows, electrodes, targets).
        train: the windows that fit the probe.
        test: the windows that score it.
        half: for each training window, its side of the split that chooses each target's penalty.
            Overlapping windows are near copies, so a repetition must stay on one side.
    """
    # Knowing each electrode's usual level must not count as reading the feature.
    x, y = (own - own[train].mean(0, dtype=np.float64) for own in (block.values, targets))
    spread = np.sqrt(np.square(x[train]).mean((0, 1)))
    x /= np.where(spread > 0, spread, np.inf)

    def table(array: np.ndarray) -> np.ndarray:
        return array.reshape((-1, array.shape[-1]) if block.by_electrode else (len(array), -1))

    def errors(seen: np.ndarray, unseen: np.ndarray) -> np.ndarray:
        """(penalties, targets). One decomposition serves every penalty."""
        u, s, vt = np.linalg.svd(table(x[seen]), full_matrices=False)
        new, known, truth = table(x[unseen]) @ vt.T, u.T @ table(y[seen]), y[unseen]
        guesses = (new * (s / (s**2 + penalty * len(u))) @ known for penalty in _PENALTIES)
        return np.stack([np.square(g.reshape(truth.shape) - truth).mean((0, 1)) for g in guesses])

    first, second = np.flatnonzero(train)[half], np.flatnonzero(train)[~half]
    best = (errors(first, second) + errors(second, first)).argmin(0)
    error = errors(train, test)[best, np.arange(len(best))]
    baseline, size = (np.square(own[test]).mean((0, 1)) for own in (y, targets))
    return error / np.where(baseline > 1e-12 * size, baseline, np.nan)
