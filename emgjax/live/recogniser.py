"""`Recogniser`: samples in, decisions out, by the same code that scored the run."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from emgjax import recognition
from emgjax._common.digests import same_code
from emgjax._common.errors import UserError, log_warning
from emgjax._common.files import local_path
from emgjax._common.parts import ability
from emgjax._common.recording import Name, Recording, Setup
from emgjax._common.settings import coerce, keywords, taken_by
from emgjax._common.xla import use_compilation_cache
from emgjax.adaptation import Turn
from emgjax.config import pipelines
from emgjax.config.keys import DEFAULTS, flatten
from emgjax.config.parts import Part
from emgjax.config.stored import own_parts, stored_method
from emgjax.config.sweeps import change, without_scaled_threshold
from emgjax.data.options import DataOptions
from emgjax.data.segments import as_name
from emgjax.live.classified import Classified, classify
from emgjax.live.contents import Contents, live_settings, load, save
from emgjax.live.decision import Decision, Notices
from emgjax.recognition import REASONS, Output, Pipeline

if TYPE_CHECKING:
    from emgjax.config.stored import Config
    from emgjax.training import Direct, Network

ADJUSTABLE = "threshold.", "decision.", "adapt.", "data.ring"


class Recogniser:
    """A `Pipeline`, its state in one person's stream, and the names of its gestures.

    Get one from `Run.recogniser`, `load` or `from_pipeline`. It is compiled when it is made.
    """

    def __init__(self, contents: Contents, earlier: Any = None) -> None:
        self._contents = contents
        for prefix, digest in contents.custom.items():
            if not same_code(digest, contents.method.parts[prefix].custom):
                log_warning(f"The code of your own {prefix} has changed since it was trained.")
        if np.isinf(self.pipeline.thresholds).all():
            log_warning("No confidence meets this operating point, so nothing will be accepted.")
        use_compilation_cache()
        self._stream = recognition.Stream(self.pipeline, earlier)
        self.reset()

    @classmethod
    def from_pipeline(
        cls, pipeline: Pipeline, gestures: Sequence[Name] | None = None
    ) -> Recogniser:
        """A recogniser for a pipeline, such as one from `recognition.calibrate`.

        `gestures` has a label for each class, as `member.task.classes` does. By default the labels
        are the class indices.
        """
        if not isinstance(pipeline, Pipeline):
            raise UserError(f"Give a `recognition.Pipeline`, not a {type(pipeline).__name__}.")
        count = len(pipeline.thresholds)
        labels = [_label(gesture) for gesture in (range(count) if gestures is None else gestures)]
        if not count == len(labels) == len(set(map(str, labels))):
            raise UserError(f"This pipeline needs {count} different gestures, not {labels}.")
        return cls(Contents.of(pipeline, labels, 1, pipelines.method_of(pipeline)))

    def __repr__(self) -> str:
        method = self._contents.method
        simulated = ", simulated" * self.setup.simulated
        return (
            f"Recogniser({method.name} with {self.scorer}, subject {self._contents.subject}, "
            f"{self.channels} channels at {self.setup.rate:g} Hz, {len(self.gestures)} gestures"
            f"{simulated})"
        )

    @property
    def setup(self) -> Setup:
        """The rate, grid and gesture names of the recordings that it was trained on."""
        return self.pipeline.setup

    @property
    def pipeline(self) -> Pipeline:
        """Its parts and arrays, for `emgjax.recognition`. Class indices follow `gestures`."""
        return self._contents.pipeline

    @property
    def model(self) -> Network | Direct:
        """For `model.apply(variables, inputs)`, which normalises the inputs and gives `Outputs`."""
        return self.pipeline.model

    @property
    def variables(self) -> dict[str, Any]:
        """The model's `params`, its `normaliser` and any `batch_stats`, as NumPy arrays."""
        return jax.tree.map(np.copy, self.pipeline.variables)

    @property
    def channels(self) -> int:
        return self.pipeline.channels

    @property
    def gestures(self) -> tuple[Name, ...]:
        return tuple(self._contents.classes)

    @property
    def scorer(self) -> str:
        return self._contents.method.scorers[0].name

    @property
    def thresholds(self) -> dict[Name, float]:
        """The least confidence at which each gesture is accepted."""
        return dict(zip(self.gestures, self.pipeline.thresholds.tolist(), strict=True))

    @property
    def turn(self) -> Turn:
        """How `adapt` found the armband to sit, and how sure it was."""
        return self.pipeline.turn

    @property
    def calibration_gesture(self) -> Name | None:
        """The gesture that is best to `adapt` from alone. None for a model from emgjax 0.1."""
        if not self.pipeline.reference:
            return None
        method = self._contents.method
        return self.gestures[pipelines.calibration_gesture(method, self.pipeline, self.gestures)]

    @property
    def data_options(self) -> DataOptions:
        """How to read a new recording: as the training files were read, at their rate."""
        options = self._contents.method.data
        return dataclasses.replace(options, rate=self.setup.rate, grid=self.setup.grid)

    def push(self, samples: ArrayLike) -> list[Decision]:
        """The decisions that these unfiltered (samples, channels), or one sample, complete."""
        return [self._named(time, out) for time, out in self._stream.push(samples)]

    def classify(self, signal: ArrayLike, *, filtered: bool = False) -> Classified:
        """Embeds and classifies in one call, which neither uses nor changes the stream's state.

        Args:
            signal: an unfiltered recording (samples, channels), which is decided as `push` would
                decide it after `reset`. Or ready-cut windows (windows, channels, samples), each of
                which is judged alone, by the threshold.
            filtered: the ready-cut windows have been through the run's filters already. If not,
                each is filtered on its own, which only approaches filtering the whole recording.
        """
        return classify(self._contents, signal, filtered=filtered)

    def reset(self, *, keep_drift: bool = False) -> None:
        """Starts a new recording: time, filters and decisions begin again, and by default drift."""
        self._stream.reset(keep_drift=keep_drift)
        self._notices = Notices(self.setup)

    def adjust(
        self,
        *,
        rule: str | None = None,
        target: float | None = None,
        per_class: bool | None = None,
        vote: int | None = None,
        guard: bool | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> Recogniser:
        """A new recogniser that decides otherwise.

        Args:
            rule, target, per_class: the operating point, as `threshold.*`.
            vote: decide by the majority of this many windows. With 1, each stands alone.
            guard: False lets any signal through but gaps and flat lines.
            overrides: any `threshold.*`, `decision.*` or `adapt.*` keys, or `data.ring`.
        """
        point = {"rule": rule, "target": target, "per_class": per_class}
        changes = {f"threshold.{key}": value for key, value in point.items() if value is not None}
        changes |= flatten(overrides or {})
        return Recogniser(adjusted(self._contents, changes, vote, guard), self._stream)

    def adapt(
        self, signal: ArrayLike | Mapping[Name, ArrayLike] | Recording | Sequence[Recording]
    ) -> Recogniser:
        """A new recogniser for the armband as it sits now. Its `turn` says what was found.

        It finds the turn, tunes a network's weights or moves an LDA's classes, and sets the
        thresholds again. It always starts from the trained model, and not from an earlier wearing.

        Args:
            signal: unfiltered (samples, channels) in which every gesture is made once, in any
                order and with no labels. A warning names any that are not found. Or
                `{gesture: signal}`, each held steadily for a few seconds, for one gesture or all.
                A row of NaN separates two takes. Or, best for `stream`, one or more uncut
                recordings with their cues, from `emgjax.recording_from_arrays`.
        """
        if not self.pipeline.reference:
            raise UserError(
                "This model lacks what adapting needs. If emgjax 0.1 stored it, repeat the run's "
                "command, which adds that without training. For a pipeline, give "
                "`recognition.calibrate` the recordings. `recalibrate` works without."
            )
        method = self._contents.method
        signals: Any = signal
        if isinstance(signal, Mapping):
            signals = self._by_class(signal, "adapt takes a signal, or")
        elif recordings := recognition.as_recordings(signal):
            signals = [self._with_class_indices(recording) for recording in recordings]
        elif method.calibrates_on == "one gesture":
            signals = {self.gestures.index(self.calibration_gesture): signal}
        kind = _kind(method.adapt, recognition.kind_for(signals))
        names = pipelines.display_names(self.gestures, self.setup)
        pipeline = recognition.adapt(
            self.pipeline,
            signals,
            kind,
            names=names,
            warn=log_warning,
            **pipelines.tuning_of(method),
        )
        return self._with(pipeline=pipeline)

    def enrol(self, label: Name, signal: ArrayLike) -> Recogniser:
        """A new recogniser that also knows the gesture held throughout (samples, channels)."""
        name = _label(label)
        if str(name) in {*map(str, self.gestures), *map(self.setup.gestures.get, self.gestures)}:
            raise UserError(f"Gesture {label} is known already. `recalibrate` changes it.")
        return self._enrolled({len(self.gestures): signal}, [*self.gestures, name])

    def recalibrate(self, signals: Mapping[Name, ArrayLike]) -> Recogniser:
        """A new recogniser in which each of these gestures is as in its signal. Others stay."""
        return self._enrolled(self._by_class(signals, "recalibrate takes"), self.gestures)

    def inputs(self, signal: ArrayLike) -> np.ndarray:
        """The model's inputs (windows, rows, columns, depth) for a recording, with any turn undone.

        Windows that touch a gap or a flat line, or are quiescent, are left out.
        """
        return recognition.usable_inputs(self.pipeline, signal)

    def export(self, platforms: Sequence[str] | None = None) -> jax.export.Exported:
        """The normaliser and model with their weights, as StableHLO for any number of `inputs`.

        It returns a dict of `embedding` and, if the model has them, `logits` and `evidence`.
        `platforms` is as for `jax.export`, such as ("cpu", "cuda"). By default it is this one.
        JAX only promises to run a serialised export for about six months, so `save` this too.
        `recognition.export(recogniser.pipeline)` exports the whole recogniser instead.
        """
        return recognition.export_model(self.pipeline, platforms)

    def save(self, folder: str | Path) -> Path:
        """Writes a folder that can be moved and needs nothing else. It may replace an older one."""
        save(self._contents, path := local_path(folder))
        return path

    @classmethod
    def load(cls, folder: str | Path, config: Config | None = None) -> Recogniser:
        """Opens what `save` wrote. `config` defines your own parts, if it uses any."""
        return cls(load(local_path(folder), own_parts(config)))

    def _named(self, time: float, out: Output) -> Decision:
        gesture = self._contents.classes[out.gesture] if out.gesture >= 0 else None
        decision = Decision(time, gesture, float(out.confidence), bool(out.accepted))
        decision.reason, decision.moved = REASONS[out.reason] or None, out.moved
        decision.channel = out.channel if out.reason and out.channel >= 0 else None
        decision.dead = tuple(out.dead.nonzero()[0].tolist())
        decision.intensity = float(out.intensity)
        self._notices.see(decision)
        return decision

    def _by_class(self, signals: Any, usage: str) -> dict[int, ArrayLike]:
        if not isinstance(signals, Mapping) or not signals:
            raise UserError(f"{usage} {{gesture: signal}} for one gesture or more.")
        indices = (pipelines.class_index(label, self.gestures, self.setup) for label in signals)
        return dict(zip(indices, signals.values(), strict=True))

    def _with_class_indices(self, recording: Recording) -> Recording:
        """Rest is left without a label if it is no class."""
        segments = [
            s._replace(label=pipelines.class_index(s.label, self.gestures, self.setup))
            for s in recording.segments
            if s.label != self.setup.rest or self.pipeline.rest is not None
        ]
        return dataclasses.replace(recording, segments=tuple(segments))

    def _enrolled(self, examples: Mapping[int, ArrayLike], gestures: Sequence[Name]) -> Recogniser:
        pipeline = recognition.enrol(self.pipeline, examples, names=gestures)
        settings = self._contents.settings
        custom = self._contents.custom
        if pipeline.scorer != self.pipeline.scorer:
            scorer = pipeline.scorer.score.__name__
            settings = without_scaled_threshold(live_settings(settings, scorer))
            settings["scorers"] = [scorer]
            custom = live_settings(custom, scorer)
        return self._with(pipeline=pipeline, classes=gestures, settings=settings, custom=custom)

    def _with(self, **changes: Any) -> Recogniser:
        """New thresholds, turns, class means and causal weights use the same program."""
        return Recogniser(dataclasses.replace(self._contents, **changes), self._stream)


def adjusted(
    contents: Contents, changes: dict[str, Any], vote: int | None, guard: bool | None
) -> Contents:
    """`recognition.adjust`, by config keys."""
    for key in (key for key in changes if not key.startswith(ADJUSTABLE)):
        raise UserError(f"A recogniser cannot change {key}, only {', '.join(ADJUSTABLE)}.")
    if vote is not None:
        check_vote(vote)
        changes = {"decision.name": "vote", "decision.voters": vote} | changes
    swapped = {key.removesuffix(".name") for key in changes}
    custom = {prefix: digest for prefix, digest in contents.custom.items() if prefix not in swapped}
    method = stored_method(change(DEFAULTS | contents.settings, changes), custom, contents.parts)
    pipeline = contents.pipeline
    ring = coerce("data.ring", changes.get("data.ring", pipeline.setup.ring), bool)
    setup = dataclasses.replace(pipeline.setup, ring=ring)
    pipelines.check_use(method, contents.classes, setup)
    moves_threshold = any(key.startswith("threshold.") for key in changes)
    pipeline = recognition.adjust(
        pipeline,
        vars(method.threshold) if moves_threshold else None,
        setup=setup,
        guarded=pipeline.guarded if guard is None else bool(guard),
        **pipelines.deciding(method, method.scorers[0]),
    )
    changed = Contents.of(pipeline, contents.classes, contents.subject, method)
    parts = {**contents.parts, **changed.parts}
    return dataclasses.replace(changed, custom=changed.custom | custom, parts=parts)


def check_vote(vote: object) -> None:
    if type(vote) is not int or vote < 1:
        raise UserError(f"vote is a number of decisions from 1 up, not {vote!r}.")


def _label(gesture: Any) -> Name:
    name = as_name(gesture)
    if name is None or np.ndim(gesture):
        raise UserError(f"A gesture's label is one number or word, not {gesture!r}.")
    return name


def _kind(configured: Part, suited: Callable[..., Any]) -> Callable[..., Any]:
    """An own adaptation, or else the suited one, with any `adapt.*` that are not defaults."""
    if ability(configured.made, "take") in (None, ability(suited, "take")):
        return configured.function
    defaults = keywords(configured.made)
    chosen = {k: v for k, v in configured.settings if k in defaults and v != defaults[k][0]}
    return functools.partial(suited, **taken_by(suited, chosen))
