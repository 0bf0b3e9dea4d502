"""From stored scores to decisions: ensembles, thresholds, and the rule over time."""

import functools
import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax import decisions, metrics
from emgjax._common.errors import UserError
from emgjax._common.reasons import NONE, QUIET
from emgjax._common.recording import name_array
from emgjax._common.settings import taken_by
from emgjax.experiment.folder.predictions import Predictions
from emgjax.experiment.folder.records import STRETCHES, MethodRecord, Stretch
from emgjax.scoring import Scored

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
_ROUNDING = 1e-7
FIELDS = ("subject", "fold", "seed", "classes", "_outputs", *WINDOW_COLUMNS)


def ensembles(members: Sequence[Stored]) -> list[Stored]:
    """One for each subject's fold, in which each seed votes for its class with its confidence."""
    groups: dict[tuple, list[Stored]] = {}
    for member in members:
        groups.setdefault((member["subject"], member["fold"]), []).append(member)
    return [_ensemble(group) for group in groups.values()]


def actions(
    members: Sequence[Stored], record: MethodRecord, rule: Callable[..., Any] | None = None
) -> list[np.ndarray]:
    """For each member, (3, windows) the rule's class, confidence and acceptance.

    The test windows come first, and then the replay's. The rule begins afresh in each stretch of
    either, so it takes all the members' windows in one call. `rule` is given if it is the user's.
    """
    settings = record.sections["decision"]
    rule = rule or getattr(decisions, settings["name"])
    rule = functools.partial(rule, **taken_by(rule, settings))
    parts = [_judged(member, record) for member in members]
    groups = defaultdict(list)
    for member, own_parts in zip(members, parts, strict=True):
        names = member["classes"].astype(str).tolist()
        rest = str(record.setup.rest)
        rest_index = names.index(rest) if record.setup.rest is not None and rest in names else None
        for part in own_parts:
            groups[len(names), rest_index, part.stride].append(part)
    for (classes, rest_index, stride), group in groups.items():
        joined = map(np.concatenate, zip(*(part.windows for part in group), strict=True))
        judged = decisions.Judged(*joined)
        _, acted = decisions.act(
            rule, None, judged, classes=classes, stride=stride, rest=rest_index
        )
        # 1 - doubt has lost the last digits of a small confidence.
        confidence = np.concatenate([part.confidence for part in group])
        kept = np.abs(acted[1] - confidence) < _ROUNDING
        table = np.array([acted[0], np.where(kept, confidence, acted[1]), acted[2]], float)
        ends = np.cumsum([len(part.confidence) for part in group])
        for part, columns in zip(group, np.split(table, ends[:-1], axis=1), strict=True):
            part.acted.append(columns)
    return [np.hstack([part.acted[0] for part in own_parts]) for own_parts in parts]


class _Part(NamedTuple):
    """A member's test windows or its replay, before the rule. `acted` takes the result."""

    windows: decisions.Judged
    confidence: np.ndarray
    stride: float
    acted: list[np.ndarray]


def _judged(stored: Stored, record: MethodRecord) -> list[_Part]:
    # Each adapted session has its own thresholds. All others have the trained ones, which are last.
    held_out = [*stored.get("adapted_confidence", ()), stored["validation_confidence"]]
    least, spread = map(np.array, zip(*(_point(stored, c, record) for c in held_out), strict=True))

    def part(kind: str, sessions: np.ndarray, usable: Any, starts: Any, stride: float) -> _Part:
        prediction = stored[f"{kind}prediction"]
        confidence = stored[f"{kind}confidence"]
        wearing = np.full(len(sessions), -1)
        for place, session in enumerate(stored.get("adapted_session", ())):
            wearing[sessions.astype(str) == str(session)] = place
        gesture = np.where(usable, prediction, -1).astype(int)
        allowed = 1 - least[wearing, prediction]
        windows = decisions.Judged(gesture, 1 - confidence, allowed, spread[wearing], starts)
        return _Part(windows, confidence, stride, [])

    starts = metrics.stretch_starts(stored["recording"], stored["time"], stored["stride"])
    parts = [part("", stored["session"], True, starts, stored["stride"])]
    if stretches := _stretches(stored):
        place = np.repeat(np.arange(len(stretches)), [stretch.windows for stretch in stretches])
        sessions = name_array([stretch.session for stretch in stretches])[place]
        usable = stored["replay_reason"] == NONE
        starts = np.diff(place, prepend=-1) > 0
        parts.append(part("replay_", sessions, usable, starts, record.stride / record.setup.rate))
    return parts


def decided(stored: Stored, record: MethodRecord, acted: np.ndarray) -> Predictions:
    classes = stored["classes"]
    count = len(stored["label"])
    chosen, confidence, accepted = acted[:, :count]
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
        thresholds=_point(stored, held_out, record)[0],
        per_window=Scored(stored["label"], classes[stored["prediction"]], stored["confidence"]),
        unadapted=classes[stored["unadapted_prediction"]] if changed else None,
        turns={session: _turn(*turn) for session, turn in turns},
        replayed=_replayed(stored, record, acted[:, count:]),
        _vouched=bool(stored.get("budget_vouched", True)),
        _warnings=tuple(json.loads(np.asarray(stored.get("adapted_warnings", "[]")).item())),
        _replay_at=functools.partial(_replayed_at, stored, record),
    )


def _replayed_at(stored: Stored, record: MethodRecord, level: float) -> tuple[Any, ...]:
    if "decision" in record.custom:
        raise UserError("A run folder holds no code, so it cannot apply your own rule again.")
    (acted,) = actions([stored | {"_threshold": level}], record)
    return _replayed(stored, record, acted[:, len(stored["label"]) :])


def _replayed(stored: Stored, record: MethodRecord, acted: np.ndarray) -> tuple[Any, ...]:
    if not acted.size:
        return ()
    classes = stored["classes"]
    reason = stored["replay_reason"]
    setup = record.setup
    chosen: np.ndarray = acted[0].astype(int)
    gesture = classes[np.where(chosen >= 0, chosen, stored["replay_prediction"])]
    columns = gesture, acted[2].astype(bool), (reason != NONE) & (reason != QUIET)
    movements = {str(label): label for label in classes.tolist() if str(label) != str(setup.rest)}
    replayed = []
    first = 0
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


def _point(
    stored: Stored, confidence: np.ndarray, record: MethodRecord
) -> tuple[np.ndarray, float]:
    return decisions.operating_point(
        Scored(stored["validation_label"], stored["validation_prediction"], confidence),
        stored.get("validation_block"),
        record.sections["threshold"],
        len(stored["classes"]),
        stored.get("_threshold", stored.get("budget_threshold")),
    )


def _ensemble(group: list[Stored]) -> Stored:
    """The winner's mean vote is the new confidence."""
    voted = group[0] | {"seed": "ensemble"}
    classes = np.arange(len(group[0]["classes"]))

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
