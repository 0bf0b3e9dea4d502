"""From stored scores to decisions: ensembles, thresholds, and the rule over time."""

import functools
import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from emgjax import decisions, metrics
from emgjax._common.errors import UserError
from emgjax._common.reasons import NONE, QUIET
from emgjax._common.recording import name_array
from emgjax._common.settings import taken_by
from emgjax.experiment.folder.predictions import Predictions
from emgjax.experiment.folder.records import STRETCHES, MethodRecord, Stretch
from emgjax.scoring import Scored, fit_thresholds

Stored = dict[str, Any]
"""One member on one subject: the arrays of its scores file, and the `FIELDS` of `Predictions`."""

WINDOW_COLUMNS = (
    "label",
    "known",
    "steady",
    "session",
    "repetition",
    "recording",
    "time",
    "stride",
)
FIELDS = ("subject", "fold", "seed", "classes", "_outputs", *WINDOW_COLUMNS)


def ensembles(members: Sequence[Stored]) -> list[Stored]:
    """One for each subject's fold, in which each seed votes for its class with its confidence."""
    groups: dict[tuple, list[Stored]] = {}
    for member in members:
        groups.setdefault((member["subject"], member["fold"]), []).append(member)
    return [_ensemble(group) for group in groups.values()]


def actions(
    stored: Stored, record: MethodRecord, rule: Callable[..., Any] | None = None
) -> np.ndarray:
    """(3, windows) the rule's class, confidence and acceptance: test windows, then the replay's.

    The rule begins afresh in each stretch of either. `rule` is the method's, if that is the user's.
    """
    settings, classes = _section(record, "decision"), stored["classes"]
    rule = rule or getattr(decisions, settings["name"])
    names, rest = classes.astype(str).tolist(), str(record.setup.rest)
    decide = functools.partial(
        decisions.decide_all,
        functools.partial(rule, **taken_by(rule, settings)),
        rest=names.index(rest) if record.setup.rest is not None and rest in names else None,
    )
    # Each adapted session has its own thresholds. All others have the trained ones, which are last.
    adapted = stored["adapted_session"].tolist() if "adapted_session" in stored else []
    held_out = [*stored.get("adapted_confidence", ()), stored["validation_confidence"]]
    least = np.array([_thresholds(stored, confidence, record) for confidence in held_out])
    spread = np.array([confidence.std() for confidence in held_out])

    def points(sessions: np.ndarray, prediction: np.ndarray) -> dict[str, Any]:
        wearing = np.full(len(sessions), -1)
        for place, session in enumerate(adapted):
            wearing[sessions.astype(str) == str(session)] = place
        return {"thresholds": least[wearing, prediction], "spread": spread[wearing]}

    starts = metrics.stretch_starts(stored["recording"], stored["time"], stored["stride"])
    windows = stored["prediction"], stored["confidence"], starts
    acted = [decide(*windows, stride=stored["stride"], **points(stored["session"], windows[0]))]
    if stretches := _stretches(stored):
        place = np.repeat(np.arange(len(stretches)), [stretch.windows for stretch in stretches])
        sessions = name_array([stretch.session for stretch in stretches])[place]
        prediction, starts = stored["replay_prediction"], np.diff(place, prepend=-1) > 0
        usable = np.where(stored["replay_reason"] == NONE, prediction, -1)
        point, stride = points(sessions, prediction), record.stride / record.setup.rate
        acted.append(decide(usable, stored["replay_confidence"], starts, stride=stride, **point))
    return np.concatenate(acted, axis=1, dtype=float)


def decided(stored: Stored, record: MethodRecord, acted: np.ndarray) -> Predictions:
    classes, count = stored["classes"], len(stored["label"])
    (chosen, confidence, accepted), replay = acted[:, :count], acted[:, count:]
    index: Any = np.where(chosen >= 0, chosen, stored["prediction"])
    label, prediction, held_out = (stored[f"validation_{name}"] for name in Scored._fields)
    adapted = stored["adapted_session"].tolist() if "adapted_session" in stored else []
    turns = zip(adapted, stored.get("adapted_turn", ()), strict=True)
    # A method that adapts may have had nothing to adapt to, and then there is no before and after.
    changed = adapted or ("unadapted_prediction" in stored and record.settings.get("adapt.drift"))
    return Predictions(
        **{name: stored[name] for name in FIELDS},
        prediction=classes[index.astype(int)],
        confidence=confidence,
        accepted=accepted.astype(bool),
        validation=Scored(classes[label], classes[prediction], held_out),
        thresholds=_thresholds(stored, held_out, record),
        per_window=Scored(stored["label"], classes[stored["prediction"]], stored["confidence"]),
        unadapted=classes[stored["unadapted_prediction"]] if changed else None,
        turns={session: _turn(*turn) for session, turn in turns},
        replayed=_replayed(stored, record, replay) if replay.size else (),
        _replay_at=functools.partial(_replayed_at, stored, record),
    )


def _replayed_at(stored: Stored, record: MethodRecord, level: float) -> tuple[Any, ...]:
    if "decision" in record.custom:
        raise UserError("A run folder holds no code, so it cannot apply your own rule again.")
    acted = actions(stored | {"_threshold": level}, record)
    return _replayed(stored, record, acted[:, len(stored["label"]) :]) if _stretches(stored) else ()


def _replayed(stored: Stored, record: MethodRecord, acted: np.ndarray) -> tuple[Any, ...]:
    classes, reason, setup = stored["classes"], stored["replay_reason"], record.setup
    chosen: np.ndarray = acted[0].astype(int)
    gesture = classes[np.where(chosen >= 0, chosen, stored["replay_prediction"])]
    columns = gesture, acted[2].astype(bool), (reason != NONE) & (reason != QUIET)
    movements = {str(label): label for label in classes.tolist() if str(label) != str(setup.rest)}
    replayed, first = [], 0
    for stretch in _stretches(stored):
        gestures, accepted, rejected = (rows[first : first + stretch.windows] for rows in columns)
        first += stretch.windows
        ends = stretch.first_end + record.stride * np.arange(stretch.windows)
        cues = [
            (start / setup.rate, stop / setup.rate, movements[str(label)])
            for start, stop, label in stretch.cues
            if str(label) in movements
        ]
        edges = [edge for start, stop, _ in stretch.cues for edge in (start, stop)]
        labelled = np.searchsorted(edges, ends) % 2 == 1
        decided = ends / setup.rate, gestures, accepted
        background = [
            (start / setup.rate, stop / setup.rate, setup.gestures.get(label, label))
            for start, stop, label in stretch.cues
            if label in setup.background
        ]
        where = stretch.recording, stretch.session
        replayed.append(metrics.Replayed(*decided, cues, labelled, rejected, *where, background))
    return tuple(replayed)


def _stretches(stored: Stored) -> list[Stretch]:
    """None in what emgjax 0.2 or earlier stored."""
    return (
        [Stretch(*fields) for fields in json.loads(stored[STRETCHES].item())]
        if STRETCHES in stored
        else []
    )


def _turn(electrodes: float, mirrored: float, sureness: float) -> Any:
    from emgjax.adaptation import Turn

    return Turn(float(electrodes), bool(mirrored), float(sureness))


def _section(record: MethodRecord, name: str) -> dict[str, Any]:
    keys = (key for key in record.settings if key.startswith(f"{name}."))
    return {key.removeprefix(f"{name}."): record.settings[key] for key in keys}


def _thresholds(stored: Stored, confidence: np.ndarray, record: MethodRecord) -> np.ndarray:
    if (level := stored.get("_threshold", stored.get("budget_threshold"))) is not None:
        return np.full(len(stored["classes"]), level)
    held_out = Scored(stored["validation_label"], stored["validation_prediction"], confidence)
    point, blocks = _section(record, "threshold"), stored.get("validation_block")
    return fit_thresholds(held_out, len(stored["classes"]), blocks=blocks, **point)


def _ensemble(group: list[Stored]) -> Stored:
    """The winner's mean vote is the new confidence."""
    voted, classes = group[0] | {"seed": "ensemble"}, np.arange(len(group[0]["classes"]))

    def vote(voters: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        votes = ((index[:, None] == classes) * (sure[:, None] + 1e-12) for index, sure in voters)
        support = functools.reduce(np.add, votes) / len(voters)
        return support.argmax(1), np.minimum(support.max(1), 1)

    for kind in ("", "validation_", "unadapted_", "replay_"):
        names = f"{kind}prediction", f"{kind}confidence"
        if all(names[0] in member for member in group):
            voted |= zip(names, vote([[member[n] for n in names] for member in group]), strict=True)
    if all(STRETCHES in member for member in group):
        voted["replay_reason"] = np.max([member["replay_reason"] for member in group], axis=0)
    else:
        voted.pop(STRETCHES, None)
    if "adapted_confidence" in voted:
        voted["adapted_confidence"] = [
            vote([(m["validation_prediction"], m["adapted_confidence"][n]) for m in group])[1]
            for n in range(len(voted["adapted_session"]))
        ]
    return voted
