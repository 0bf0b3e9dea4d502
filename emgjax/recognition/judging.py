"""From a block of windows to decisions: guard, model, scorer, drift, rule, and watching for turns.

A stage without a memory takes all the windows at once, and one with a memory scans them.
"""

import functools
import math
import pickle
from typing import Any, NamedTuple

import numpy as np

from emgjax import adaptation, decisions
from emgjax._common.arrays import is_traced, namespace, on_host, scan, select, when
from emgjax._common.errors import UserError
from emgjax._common.reasons import GAIN, NOISE, NONE
from emgjax.adaptation._reference import can_turn, candidates, turned_copies
from emgjax.adaptation._watch import add_window, seems_moved
from emgjax.decisions._apply import start_state
from emgjax.losses import Outputs
from emgjax.recognition.classes import Classes
from emgjax.recognition.intensity import intensity
from emgjax.recognition.pipeline import Pipeline
from emgjax.recognition.screening import Screened, screen, start_guard
from emgjax.recognition.stream import Cut, State

_WATCH_SECONDS = 0.2  # Windows nearer than this are near copies.
_RULE_BYTES = 1 << 14  # For the state of a user's own rule, where JAX has to carry it.


class Output(NamedTuple):
    """What to do after one stride. From `replay`, each field has a row per stride.

    Attributes:
        gesture: a class index: the one to act on, or else the likeliest. -1 for bad signal.
        confidence: from 0 to 1.
        accepted: whether to act.
        reason: an index into `REASONS`. It is 0, for "", unless the signal is bad.
        channel: the one at fault, or -1.
        dead: (channels,) the electrodes that are being rebuilt from the others.
        moved: whether the armband seems to have moved.
        likeliest, doubt: the window's own class, and 1 less its confidence, before the rule.
        embedding, logits: the model's. `logits` is None if it has none.
        intensity: 0 at rest and for bad signal, and about 1 at the gesture's trained strength.
            Without the pipeline's `reference`, it is 1 for any movement.

    >>> from emgjax import recognition
    >>> recognition.Output._fields[:3], recognition.REASONS[:3]
    (('gesture', 'confidence', 'accepted'), ('', 'gap', 'saturated'))
    """

    gesture: Any
    confidence: Any
    accepted: Any
    reason: Any
    channel: Any
    dead: Any
    moved: Any
    likeliest: Any
    doubt: Any
    embedding: Any
    logits: Any
    intensity: Any = None


def start_judging(pipeline: Pipeline, *, watching: bool = True) -> State:
    """The state of `judge`. Without `watching`, nothing looks for a turn, and `moved` is false."""
    rule = start_state(pipeline.rule, len(pipeline.thresholds))
    state: State = {"fault": start_guard(), "rule": _pickled(None) if rule is None else rule}
    if pipeline.model.causal:
        state["memory"] = pipeline.model.start_memory(pipeline._input_shape)
    if pipeline.drift is not None:
        state["drift"] = start_drift(pipeline)
    if pipeline.reference:
        state["intensity"] = np.array(0.0)
    if watching and pipeline.reference and can_turn(pipeline.setup):
        shape = len(pipeline.reference["moving"]), len(candidates(pipeline.setup.grid[1])[0])
        state["watch"] = np.array(0), (np.zeros(shape), np.zeros(shape[0])), np.array(False)
    return state


def start_drift(pipeline: Pipeline) -> Any:
    """The state of `conclude`, which is None if the classes stay in place."""
    if pipeline.drift is None:
        return None
    drift = adaptation.start_drift(Classes.of(pipeline).means)
    return tuple(namespace(part).asarray(part) for part in drift)


def judge(pipeline: Pipeline, state: State, cut: Cut) -> tuple[State, Output]:
    """The decisions for windows that follow those of the last call."""
    classes = Classes.of(pipeline)
    state = dict(state)
    state["fault"], screened = screen(pipeline, state["fault"], cut)
    if "memory" in state:
        state["memory"], encoded = classes.encode_next(
            state["memory"], screened.inputs, screened.restarts
        )
    else:
        encoded = classes.encode(screened.inputs, screened.rebuilt)
    outputs = classes.outputs(encoded)
    _check_thresholds(pipeline, outputs)
    drift, judged = conclude(pipeline, state.get("drift"), encoded, outputs, screened)
    likeliest, _, doubt, reason = judged
    if "drift" in state:
        state["drift"] = drift
    state["rule"], decided = apply_rule(
        pipeline, state["rule"], likeliest, doubt, reason, cut.begins
    )
    moved = namespace(reason).zeros(len(reason), bool)
    if "watch" in state:
        rows = screened.windows, reason == NONE, cut.begins
        state["watch"], (moved,) = _watch_for_turns(pipeline, state["watch"], *rows)
    last, strength = intensity(
        pipeline, state.get("intensity"), screened.windows, decided[0], cut.begins
    )
    if "intensity" in state:
        state["intensity"] = last
    faults = reason, screened.channel, screened.dead, moved
    return state, Output._make(
        (*decided, *faults, likeliest, doubt, outputs.embedding, outputs.logits, strength)
    )


def conclude(
    pipeline: Pipeline, drift: Any, encoded: Any, outputs: Outputs, screened: Screened
) -> tuple[Any, tuple[Any, ...]]:
    """The drift after these windows, and each one's class, confidence, doubt and final reason."""
    xp = namespace(outputs.embedding)
    classes = Classes.of(pipeline)
    if drift is None:
        likeliest, confidence, doubt = classes.score(outputs)
    else:
        sound = (screened.reason == NONE) & ~screened.doubtful & ~screened.dead.any(1)
        rows = classes.points(encoded), sound, screened.begins
        drift, (likeliest, confidence, doubt) = _follow_drift(classes, drift, *rows)

    # Faint noise may pass as rest, but not as a movement.
    moving = likeliest != (-1 if pipeline.rest is None else pipeline.rest)
    reason = xp.where(screened.doubtful & moving, NOISE, screened.reason)
    reason = xp.where((reason == NONE) & ~xp.isfinite(outputs.embedding).all(1), GAIN, reason)
    usable = reason == NONE
    return drift, (likeliest, xp.where(usable, confidence, 0), xp.where(usable, doubt, 1), reason)


def _check_thresholds(pipeline: Pipeline, outputs: Outputs) -> None:
    """Under JAX, a class beyond the thresholds would silently get the last one."""
    given = len(pipeline.thresholds)
    count = given if outputs.logits is None else outputs.logits.shape[1]
    state = pipeline.scorer_state
    if isinstance(state, dict) and state.get("centroids") is not None:
        count = len(state["centroids"])  # An enrolled gesture has a centroid, but no logit.
    if count != given:
        raise UserError(f"thresholds has {given} values, but the model has {count} classes.")


def apply_rule(
    pipeline: Pipeline, state: Any, likeliest: Any, doubt: Any, reason: Any, begins: Any
) -> tuple[Any, tuple[Any, ...]]:
    """The rule's state, and the gesture, confidence and acceptance of each window."""
    xp = namespace(doubt)
    judged = decisions.Judged(
        gesture=xp.where(reason == NONE, likeliest, -1),
        doubt=doubt,
        allowed=xp.asarray(pipeline.doubts)[likeliest],
        spread=xp.full(len(doubt), pipeline.spread),
        begins=begins,
    )
    act = functools.partial(
        decisions.act,
        pipeline.rule,
        classes=len(pipeline.thresholds),
        stride=pipeline.stride / pipeline.setup.rate,
        rest=pipeline.rest,
    )
    if "rule" not in pipeline.callbacks:
        return act(state, judged)

    def in_python(state: Any, judged: decisions.Judged) -> Any:
        state, decided = act(
            state.value if isinstance(state, _Kept) else pickle.loads(state), judged
        )
        return _pickled(state) if xp is not np else _Kept(state), *decided

    results = [((_RULE_BYTES,), np.uint8), *((doubt.shape, kind) for kind in ("i4", "f4", bool))]
    state, *decided = on_host(in_python, results, state, judged)
    return state, tuple(decided)


class _Kept:
    """The state of a user's own rule, which may be anything, as a single leaf."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _pickled(state: Any) -> np.ndarray:
    if len(data := pickle.dumps(state)) > _RULE_BYTES:
        raise UserError(
            f"Under JAX, your own rule's state must pickle to {_RULE_BYTES} bytes or less."
        )
    return np.frombuffer(data.ljust(_RULE_BYTES, b"\0"), np.uint8)


def _follow_drift(classes: Classes, state: Any, *rows: Any) -> tuple[Any, Any]:
    """Each window is scored against the means that those before it have left."""
    pipeline = classes.pipeline
    allowed = namespace(rows[0]).asarray(pipeline.doubts)
    settings = pipeline.drift or {}

    def advance(state: Any, point: Any, sound: Any, begins: Any) -> tuple[Any, Any]:
        drift = adaptation.Drift(*state)
        (choice,), (confidence,), (doubt,) = classes.score_at(point[None], drift.means)
        drift = drift._replace(run=select(begins, 0, drift.run))
        accepted = sound & (doubt <= allowed[choice])
        drift = adaptation.follow_drift(drift, point, choice, accepted, **settings)
        return tuple(drift), (choice, confidence, doubt)

    return scan(advance, state, *rows)


def _watch_for_turns(pipeline: Pipeline, state: Any, *rows: Any) -> tuple[Any, Any]:
    setup = pipeline.setup
    reference = dict(pipeline.reference or {})
    every = math.ceil(round(_WATCH_SECONDS * setup.rate / pipeline.stride, 6))
    # Traced, the copies are made only for the windows that are looked at.
    copies = None if is_traced(reference["patterns"]) else turned_copies(reference["patterns"])

    def advance(state: Any, window: Any, usable: Any, begins: Any) -> tuple[Any, Any]:
        count = (select(begins, 0, state[0]) + 1) % every

        def look() -> tuple[Any, Any]:
            turned = turned_copies(reference["patterns"]) if copies is None else copies
            fits = add_window(state[1], turned, reference, window, setup)
            return fits, seems_moved(fits, setup.grid[1])[0]

        fits, moved = when(usable & (count == 0), look, state[1:])
        return (count, fits, moved), (moved,)

    return scan(advance, state, *rows)
