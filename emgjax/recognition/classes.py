"""From mended windows to a class and a doubt, against class means that may be moved."""

from __future__ import annotations

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from emgjax import scoring, signal, training
from emgjax._common.arrays import by_mask, is_traced, namespace, on_host
from emgjax._common.members import stack, unstack
from emgjax._common.parts import ability
from emgjax.losses import Outputs
from emgjax.scoring._calibration import assess
from emgjax.signal._discount import discount
from emgjax.signal._faults import most_dead
from emgjax.training._predict import Models, Reading

if TYPE_CHECKING:
    from emgjax.recognition.pipeline import Pipeline


class Classes:
    """Any model. Its points are its embeddings, and its class means the scorer's centroids."""

    moving: tuple[str, ...] = ("scorer_state",)
    """The fields of the pipeline that `moved` changes."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline

    @staticmethod
    def of(pipeline: Pipeline) -> Classes:
        return (_Gaussians if _move_of(pipeline.model) else Classes)(pipeline)

    @property
    def means(self) -> Any:
        """(classes, width) among the points. None if moving them would not move the decisions."""
        return self._means() if can_move(self.pipeline.model, self.pipeline.scorer) else None

    @property
    def spread(self) -> float:
        """The standard deviation of a class along one axis of the points, or 1 if it is unknown."""
        if not (examples := self.pipeline.calibration.examples):
            return 1.0
        offsets = examples["embedding"] - examples["centroids"][examples["label"]]
        return float(np.std(offsets)) + 1e-12

    def inputs(self, windows: Any) -> Any:
        """Filtered (windows, channels, samples) -> the model's inputs."""
        pipeline = self.pipeline
        made = pipeline.inputs
        setup = pipeline.setup
        settings = pipeline.input_settings
        if not (is_traced(windows) and "inputs" in pipeline.callbacks):
            return signal.transform(made, windows, setup, settings)
        result = (len(windows), *pipeline._input_shape), np.float32
        return on_host(lambda x: [signal.transform(made, x, setup, settings)], [result], windows)[0]

    def encode(self, inputs: Any, rebuilt: Any = None) -> Any:
        """What `outputs` and `points` take. `rebuilt` (windows, channels) marks dead electrodes."""
        model = self.pipeline.model
        variables = self.pipeline.variables
        if is_traced(inputs):
            return model.apply(variables, inputs, self.pipeline.subject)
        return training.predict(model, variables, inputs, subject=self.pipeline.subject)

    def encode_next(self, memory: Any, inputs: Any, begins: Any) -> tuple[Any, Outputs]:
        """For a model with a memory: the next memory, and `encode` of windows in time order."""
        pipeline = self.pipeline
        model = pipeline.model
        variables = pipeline.variables
        subject = pipeline.subject
        if is_traced(inputs):
            return model.advance(variables, memory, inputs, subject, begins=begins)
        reading = Reading(inputs, np.arange(len(inputs)), subject, begins)
        embedded = Models([model], [variables]).embed([reading], stack([memory], 1))
        return unstack(embedded.memory, 1)[0], embedded.on_host()[0]

    def outputs(self, encoded: Any) -> Outputs:
        return encoded

    def points(self, encoded: Any) -> Any:
        """(windows, width), where Euclidean distance to `means` decides."""
        return encoded.embedding

    def score(self, outputs: Outputs, state: Any = None) -> tuple[Any, ...]:
        """(windows,) class indices, confidences, and doubts, which are 1 - confidence."""
        state = self.pipeline.scorer_state if state is None else state
        assess_by = functools.partial(assess, self.pipeline.scorer)
        if is_traced(outputs.embedding) and "scorer" in self.pipeline.callbacks:
            results = [(outputs.embedding.shape[:1], kind) for kind in ("i4", "f4", "f4")]
            return tuple(on_host(assess_by, results, state, outputs))
        return assess_by(state, outputs)

    def score_at(self, points: Any, means: Any) -> tuple[Any, ...]:
        """As `score`, with the classes at `means`."""
        return self.score(Outputs(points), {"centroids": means})

    def moved(self, means: np.ndarray) -> Pipeline:
        """The pipeline with its classes there. Further rows are new classes."""
        return dataclasses.replace(self.pipeline, scorer_state={"centroids": means})

    def _means(self) -> Any:
        return self.pipeline.scorer_state["centroids"]


class _Gaussians(Classes):
    """A classifier that can move its classes, as LDA can.

    Its points are the whitened inputs, in which each class is a unit Gaussian.
    """

    moving = "scorer_state", "variables"
    spread = 1.0

    def encode(self, inputs: Any, rebuilt: Any = None) -> Any:
        normalise = signal.normalise if is_traced(inputs) else signal.normalise_in_batches
        x = normalise(self.pipeline.variables.get("normaliser", {}), inputs)
        x = x.reshape(len(x), -1).astype(float)
        lda = self._lda

        def discounted(x: Any, dead: Any) -> Any:
            table = self._disturbed
            most = np.sort(table.sum(1))[::-1][: most_dead(len(table))].sum()
            disturbed = (dead[:, None] & table).any(0)
            return discount(x, disturbed, lda["input_means"], lda["whitener"], most)

        return x if rebuilt is None else by_mask(discounted, x, rebuilt)

    def outputs(self, encoded: Any) -> Outputs:
        return self.pipeline.model.classifier.apply(self._lda, encoded)

    def points(self, encoded: Any) -> Any:
        return encoded @ self._lda["whitener"]

    def score_at(self, points: Any, means: Any) -> tuple[Any, ...]:
        lda, state = self._placed(self._identity, means)
        return self.score(self.pipeline.model.classifier.apply(lda, points), state)

    def moved(self, means: np.ndarray) -> Pipeline:
        whitener = self._lda["whitener"]
        lda, state = self._placed(whitener, np.linalg.solve(whitener.T, means.T).T)
        params = {name: array.astype(np.float32) for name, array in lda.items()}
        variables = {**self.pipeline.variables, "params": params}
        return dataclasses.replace(self.pipeline, variables=variables, scorer_state=state)

    @functools.cached_property
    def _lda(self) -> dict[str, Any]:
        params = self.pipeline.variables["params"]
        return jax.tree.map(lambda array: namespace(array).asarray(array, float), params)

    @functools.cached_property
    def _identity(self) -> np.ndarray:
        return np.eye(len(self._lda["whitener"]))

    @functools.cached_property
    def _disturbed(self) -> np.ndarray:
        """(channels, inputs) which inputs depend on each channel."""
        alone = np.eye(self.pipeline.channels, dtype=bool)
        span = self.pipeline.span
        return np.array([signal.disturbed_inputs(self.inputs, c, samples=span) for c in alone])

    def _placed(self, whitener: Any, means: Any) -> tuple[dict, dict]:
        """The LDA and the scorer's state for classes with these mean inputs."""
        xp = namespace(means)

        def average_if_new(values: Any) -> Any:
            return xp.append(values, xp.full(len(means) - len(values), values.mean()))

        # A short example says nothing of how often its gesture is made, which sets the prior.
        counts = average_if_new(self._lda["counts"])
        state = dict(self.pipeline.scorer_state)
        lda = _move_of(self.pipeline.model)({"whitener": whitener}, means, counts)
        if "centroids" in state:
            # An embedding ends in its distance from the classes' plane, which no mean gives.
            heights = average_if_new(state["centroids"][:, -1])
            state["centroids"] = xp.column_stack([lda["means"], heights])
        return lda, state

    def _means(self) -> Any:
        return self.points(self._lda["input_means"])


def can_move(model: Any, scorer: scoring.Scorer) -> bool:
    """Whether moving the class means moves all that the scorer reads."""
    follows = ability(scorer.score, "follow", ())
    headless = isinstance(model, training.Network) and model.loss.head is None
    outputs_move = _move_of(model) or (headless and "centroids" in follows)
    return bool(follows) and ("outputs" not in follows or bool(outputs_move))


def _move_of(model: Any) -> Any:
    return isinstance(model, training.Direct) and ability(model.classifier.apply, "move")
