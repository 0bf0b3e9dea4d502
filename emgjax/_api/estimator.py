"""Any method as a scikit-learn estimator on ready-cut windows."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from emgjax._common.errors import UserError, look_up
from emgjax.config.keys import SECTION_NAMES, flatten
from emgjax.config.loading import get_config
from emgjax.config.method import Method
from emgjax.config.stored import resolve_all
from emgjax.data.segments import spelt_like_rest
from emgjax.experiment.from_windows import trained_on_windows
from emgjax.live.classified import Classified, classify
from emgjax.live.recogniser import Recogniser


def _gives_probabilities(estimator: "GestureClassifier") -> bool:
    try:
        return getattr(estimator._method(seeded=False).loss.made, "head", True) is not None
    except UserError:  # `fit` says what is wrong.
        return True


def _rest(classes: list[Any], method: Method) -> int | None:
    """The place of `data.rest_label`, or of a label spelt like rest."""
    named = method.data.rest_label
    if named is not None:
        return look_up("data.rest_label", str(named), {str(c): i for i, c in enumerate(classes)})
    return next(map(classes.index, spelt_like_rest(classes)), None)


class GestureClassifier(
    ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator
):
    """A config's inputs, model, scorer and threshold, on windows (windows, channels, samples).

    That is LibEMG's layout. The windows' length takes the place of `signal.window_ms`, and the
    config's `data` and `protocol` play no part. Any config key is also a parameter, with `__` for
    its dots, so a grid can be `{"loss__shrinkage": [0.05, 0.15]}`.

    A run filters whole recordings. Ready-cut windows have no past, so each is filtered on its own,
    and a narrow notch has no time to settle. It is better to filter before you cut, and to say so
    with `filtered=True`.

    Args:
        config: a shipped config's name, a file, or a config, for one method.
        rate: samples per second.
        overrides: config values by dotted key. `data.grid`, `data.ring`, `data.mains_hz`,
            `data.envelope` and `data.rest_label` describe the signal.
        filtered: whether the windows have been filtered already.
        random_state: takes the place of the config's `seed`.

    Attributes:
        classes_: the labels, sorted.
        n_features_in_: the number of channels.
        thresholds_: (classes,) the least confidence at which each is accepted.

    >>> import numpy as np
    >>> import emgjax
    >>> y = np.repeat(["fist", "open"], 20)  # Simulated: each has another channel active.
    >>> X = np.random.default_rng(0).normal(size=(40, 4, 100))
    >>> X[:20, 0] *= 5
    >>> X[20:, 2] *= 5
    >>> emgjax.GestureClassifier("lda", rate=1000).fit(X, y).predict(X[[0, -1]])
    array(['fist', 'open'], dtype='<U4')
    """

    def __init__(
        self,
        config: Any = "recommended",
        rate: float | None = None,
        *,
        overrides: Mapping[str, Any] | None = None,
        filtered: bool = False,
        random_state: Any = None,
    ) -> None:
        self.config = config
        self.rate = rate
        self.overrides = overrides
        self.filtered = filtered
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Trains on one person's windows, and sets the threshold on repetitions held out in turn.

        Args:
            X: (windows, channels, samples).
            y: (windows,) their gestures.
            groups: (windows,) their repetitions, which sort in time order. Without them, or with
                only one, a gesture's windows are cut into four runs. Keep them in time order then,
                or overlapping windows will fall on both sides and the threshold will be too high.
        """
        method = self._method()
        (X, y) = validate_data(self, X, y, allow_nd=True, dtype=np.float32)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise UserError("y holds only one class, and a classifier needs two gestures.")
        rate = self.rate or method.data.rate
        if rate is None:
            raise UserError("Give the samples per second, as in GestureClassifier(rate=1000).")
        self._contents = trained_on_windows(
            method,
            self._as_windows(X),
            labels,
            groups,
            rate=rate,
            rest=_rest(classes.tolist(), method),
            filtered=self.filtered,
        )
        self.classes_ = classes
        self.thresholds_ = self._contents.pipeline.thresholds
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """(windows,) the scorer's likeliest gesture, whether or not it is accepted."""
        index = self._classify(X).prediction
        return self.classes_[index]

    @available_if(_gives_probabilities)
    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """(windows, classes) the softmax of the logits. A loss such as `triplet` has none."""
        return softmax(np.asarray(self._classify(X).logits, np.float64), axis=1)

    def transform(self, X: ArrayLike) -> np.ndarray:
        """(windows, width) float32 embeddings."""
        return self._classify(X).embedding

    def confidence(self, X: ArrayLike) -> np.ndarray:
        """(windows,) the scorer's confidence in `predict`, from 0 to 1."""
        return self._classify(X).confidence

    def accept(self, X: ArrayLike) -> np.ndarray:
        """(windows,) whether to act on `predict`: its confidence reaches the threshold.

        Bad signal is never accepted.
        """
        return self._classify(X).accepted

    def recogniser(self) -> Recogniser:
        """The fitted model for a live, unfiltered signal. It can be saved without a pickle."""
        check_is_fitted(self)
        contents = self._contents
        classes = self.classes_.tolist()
        pipeline = contents.pipeline
        rest = None if pipeline.rest is None else classes[pipeline.rest]
        pipeline = dataclasses.replace(
            pipeline, setup=dataclasses.replace(pipeline.setup, rest=rest)
        )
        return Recogniser(dataclasses.replace(contents, pipeline=pipeline, classes=classes))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments, and with `deep` each of `overrides` too."""
        params = super().get_params(deep=False)
        given = flatten(self.overrides) if deep and isinstance(self.overrides, Mapping) else {}
        return params | {key.replace(".", "__"): value for key, value in given.items()}

    def set_params(self, **params: Any) -> Self:
        """Sets arguments. A config key, with `__` for its dots, is added to `overrides`."""
        keys = [name for name in params if name.split("__")[0] in SECTION_NAMES]
        changes = {name.replace("__", "."): params.pop(name) for name in keys}
        super().set_params(**params)
        if changes:
            self.overrides = flatten(self.overrides or {}) | changes
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "classes_")

    def _config(self, *, seeded: bool = True) -> Any:
        """Unless it is `seeded`, nothing is drawn from the user's `RandomState`."""
        seed = self.random_state if seeded or self.random_state is None else 0
        if not (seed is None or isinstance(seed, int | np.integer)):
            seed = check_random_state(seed).randint(2**31)
        chosen = {} if seed is None else {"seed": seed}
        return get_config(self.config, flatten(self.overrides or {}) | chosen)

    def _method(self, *, seeded: bool = True) -> Method:
        methods = resolve_all(self._config(seeded=seeded))
        if len(methods) > 1 or len(methods[0].seeds) > 1:
            raise UserError(
                f"An estimator is one model, and this config has {len(methods)} method(s) and "
                f"{len(methods[0].seeds)} seed(s). Choose one with `overrides`, as in "
                "{'sweep.only': NAME, 'seed': 0}, and give each key of its grid a value there."
            )
        return methods[0]

    @property
    def _n_features_out(self) -> int:
        return self._contents.pipeline.calibration.examples["centroids"].shape[1]

    def _as_windows(self, X: Any) -> np.ndarray:
        if X.ndim != 3:
            raise UserError(
                f"X must be (windows, channels, samples), not {X.shape}. Cut a recording with "
                "`emgjax.signal.sliding_windows(signal, span, stride)`."
            )
        return X

    def _classify(self, X: ArrayLike) -> Classified:
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, allow_nd=True, dtype=np.float32)
        return classify(self._contents, self._as_windows(X), filtered=self.filtered)
