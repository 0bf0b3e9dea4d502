"""`Pipeline`: the parts of a recogniser, and their arrays."""

import copy
import dataclasses
import functools
import itertools
import math
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from emgjax import decisions, scoring, signal
from emgjax._common.arrays import is_traced, namespace
from emgjax._common.errors import UserError, look_up
from emgjax._common.parts import ability, unbound
from emgjax._common.recording import Setup
from emgjax.adaptation import Turn
from emgjax.adaptation._turn import check_turn
from emgjax.recognition.classes import can_move

_RULES = {name: getattr(decisions, name) for name in ("threshold", "vote", "accumulate", "latch")}
_ARRAYS = (
    *("model", "variables", "scorer_state", "thresholds", "doubts", "spread"),
    *("guard", "repair", "quiet_level", "turn", "reference", "subject"),
)


class Calibration(NamedTuple):
    """What a pipeline keeps so that its thresholds can be set again, and so that it can adapt.

    Attributes:
        held_out, blocks, point: the arguments of `scoring.fit_thresholds`.
        uncut: for `decisions.threshold_for_budget`, if uncut signal was held out.
        examples: `centroids`, and the `embedding` and `label` of a sample of windows, which are
            `held_out` if the member has such. Enrolling changes scorer with these.
        as_trained: after adapting, what changed as it was before: the held-out `confidence`, and
            any class `means`, `guard`, `variables` and `scorer_state`. With these last two comes
            the `lesson` that the network was tuned on.
        settings: those that `calibrate` gave the scorer's fit.
        rehearsal: a network's `rehearsal_of`.
    """

    held_out: Any = None
    blocks: Any = None
    point: Mapping[str, Any] = {}
    uncut: Mapping[str, Any] = {}
    examples: Mapping[str, Any] = {}
    as_trained: Mapping[str, Any] = {}
    settings: Mapping[str, Any] = {}
    rehearsal: Mapping[str, Any] = {}


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, repr=False)
class Pipeline:
    """Everything between an armband's samples and a decision. `calibrate` makes one.

    It is a pytree. Its arrays are the leaves, so pipelines with the same parts and shapes can be
    stacked for `jax.vmap`. Change one with `adjust` or `dataclasses.replace`.

    Attributes:
        setup: the signal's rate and grid.
        model, variables: a `training.Network` or `training.Direct`, and what was fitted for it.
        scorer, scorer_state: as for `scoring.decide`.
        thresholds: (classes,) the least confidence at which each class is accepted.
        window_ms, stride_ms, filters: as for `signal.prepare`, with the same defaults.
        inputs, input_settings: as for `signal.transform`.
        rule: a decision rule's name, or its function with any settings bound by `partial`.
        spread, rest: as in `decisions.Window`.
        guard, repair: from `signal.fit_guard` and `signal.fit_repair`. Without limits, the guard
            finds only constant and clipped channels.
        guarded: False lets any signal through but gaps, flat lines and quiet windows.
        quiet_level: a window is rejected if its mean absolute value is no higher.
        turn: of the armband, which is undone on every window.
        reference: from `adaptation.fit_reference`, for the intensity and to notice a turn.
        drift: the settings of `adaptation.follow_drift`, or None to leave the classes in place.
        subject: whose batch norm the model uses.
        calibration: the held-out decisions that `calibrate` leaves for `adjust`, `adapt` and
            `enrol`. Deciding does not need them, so JAX's transforms and `jax.tree.map` drop them.

    >>> import numpy as np
    >>> from emgjax import classifiers, recognition, signal, training
    >>> setup, labels = signal.Setup("mine", 200, (1, 2), prefiltered=True), np.arange(100) % 2
    >>> rng, gains = np.random.default_rng(0), np.array([[1.0, 3.0], [3.0, 1.0]])
    >>> windows = gains[labels, :, None] * rng.normal(size=(100, 2, 40))
    >>> variables = {"params": classifiers.fit_lda(signal.mav(windows)[..., 0], labels)}
    >>> pipeline = recognition.Pipeline(
    ...     setup, training.Direct("lda"), variables, "distance_ratio", {}, [0.5, 0.5], inputs="mav"
    ... )
    >>> recognition.replay(pipeline, gains[1] * rng.normal(size=(60, 2))).gesture.tolist()
    [-1, -1, -1, 1, 1, 1]
    """

    setup: Setup
    model: Any
    variables: dict[str, Any]
    scorer: Any
    scorer_state: Mapping[str, Any]
    thresholds: Any
    _: KW_ONLY
    window_ms: float = 200.0
    stride_ms: float = 50.0
    filters: Any = None
    inputs: Any = "raw"
    input_settings: Mapping[str, Any] = field(default_factory=dict)
    rule: Any = "threshold"
    spread: Any = 0.1
    rest: int | None = None
    guard: Mapping[str, Any] | None = None
    repair: Mapping[str, Any] | None = None
    guarded: bool = True
    quiet_level: Any = 0.0
    turn: Turn = field(default_factory=Turn)
    reference: Mapping[str, Any] | None = None
    drift: Mapping[str, float] | None = None
    subject: Any = 0
    calibration: Any = Calibration()  # noqa: RUF009 (It is immutable.)
    # 1 - thresholds. Posteriors crowd against 1, where float32 could not tell them apart.
    doubts: Any = field(init=False)

    def __post_init__(self) -> None:
        setup = self.setup
        filters = self.filters
        if not isinstance(setup, Setup) or not hasattr(self.model, "apply"):
            raise UserError(
                "A pipeline begins with a `signal.Setup`, and a `training.Network` or "
                f"`training.Direct`, not a {type(setup).__name__} and a {name_of(self.model)}."
            )
        thresholds = namespace(self.thresholds).asarray(self.thresholds, float)
        if thresholds.ndim != 1:
            raise UserError(f"thresholds must be (classes,), not {thresholds.shape}.")
        for name in ("window_ms", "stride_ms"):
            if not getattr(self, name) > 0:
                raise UserError(f"{name} must be above 0, not {getattr(self, name)}.")
        if filters is None:
            untouched = setup.prefiltered or setup.envelope
            filters = np.empty((0, 6)) if untouched else signal.design_filters(setup)
        vars(self).update(
            thresholds=thresholds,
            doubts=1 - thresholds,
            filters=np.asarray(filters, float).reshape(-1, 6),
            scorer=scoring.get(self.scorer),
            inputs=signal.get(self.inputs),
            rule=self.rule if callable(self.rule) else look_up("rule", self.rule, _RULES),
        )
        if not is_traced(*self.turn):
            check_turn(self.turn, setup)
        if self.drift is not None and not can_move(self.model, self.scorer):
            raise UserError("drift moves the class means, which this scorer does not follow.")

    def __repr__(self) -> str:
        parts = self.inputs.compute, self.model, self.scorer.score, self.rule
        return f"Pipeline({', '.join(map(name_of, parts))}; {self.channels} channels)"

    @property
    def channels(self) -> int:
        """How many the signal has."""
        return math.prod(self.setup.grid)

    @property
    def span(self) -> int:
        """The samples in a window."""
        return signal.to_samples(self.window_ms, self.setup.rate)

    @property
    def stride(self) -> int:
        """The samples that one `step` takes."""
        return signal.to_samples(self.stride_ms, self.setup.rate)

    @property
    def callbacks(self) -> dict[str, str]:
        """The names of the NumPy-only parts, by field. JAX calls back to Python for them."""
        parts = {"inputs": self.inputs.compute, "scorer": self.scorer.score, "rule": self.rule}
        return {kind: name_of(part) for kind, part in parts.items() if not ability(part, "trace")}

    def tree_flatten(self) -> tuple[tuple[Any, ...], "_Parts"]:
        return tuple(getattr(self, name) for name in _ARRAYS), self._parts

    @classmethod
    def tree_unflatten(cls, parts: "_Parts", arrays: tuple[Any, ...]) -> "Pipeline":
        pipeline = object.__new__(cls)
        vars(pipeline).update(parts.fields, _parts=parts)
        vars(pipeline).update(itertools.zip_longest(_ARRAYS, arrays))
        return pipeline

    def _with(self, **arrays: Any) -> "Pipeline":
        """Unlike `dataclasses.replace`, it neither checks arrays nor derives one from another."""
        changed = copy.copy(self)
        vars(changed).update(arrays)
        return changed

    @property
    def _input_shape(self) -> tuple[int, ...]:
        probe = np.random.default_rng(0).standard_normal((1, self.channels, self.span), np.float32)
        return signal.transform(self.inputs, probe, self.setup, self.input_settings).shape[1:]

    @functools.cached_property
    def _parts(self) -> "_Parts":
        names = (
            f.name for f in dataclasses.fields(self) if f.name not in (*_ARRAYS, "calibration")
        )
        fields = {name: getattr(self, name) for name in names}
        return _Parts(_by_value(fields), fields)


@dataclass(frozen=True)
class _Parts:
    """A pipeline's static fields. Equal ones share a compilation, and can be stacked."""

    key: Hashable = field(repr=False)
    fields: dict[str, Any] = field(compare=False)


def _by_value(value: Any) -> Hashable:
    if isinstance(value, functools.partial):
        return _by_value((value.func, value.args, value.keywords))
    if isinstance(value, Setup | Mapping):
        items = vars(value) if isinstance(value, Setup) else value
        return frozenset((name, _by_value(item)) for name, item in items.items())
    if isinstance(value, list | tuple):
        return tuple(map(_by_value, value))
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    return value if isinstance(value, Hashable) else id(value)


def pipeline_of(given: Any) -> Pipeline:
    """A pipeline itself, or that of a `Recogniser`."""
    pipeline = getattr(given, "pipeline", given)
    if not isinstance(pipeline, Pipeline):
        raise UserError(f"Give a `Pipeline` or a `Recogniser`, not a {type(given).__name__}.")
    return pipeline


def name_of(part: Any) -> str:
    part = unbound(part)
    return getattr(part, "__name__", type(part).__name__)
