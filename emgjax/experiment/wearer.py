"""A member's pipeline for one wearer, from its weights and a sample of each subject's signal."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from emgjax import adaptation, recognition
from emgjax._common.recording import Name, Setup, name_array
from emgjax._common.rows import evenly
from emgjax.experiment.folder.arrays import Arrays
from emgjax.experiment.folder.records import MemberRecord
from emgjax.protocols import Windows
from emgjax.scoring import Scored

SampleOf = Callable[[Name], Arrays]
Sitting = tuple[Name, Name]  # A subject and a session.
_MOST_WINDOWS = 6000
_MOST_TRACES = 100_000


def take_sample(
    windows: Windows, unfiltered: Sequence[Any], filtered: Sequence[Any], setup: Setup
) -> Arrays:
    """A few numbers for each channel of an even sample of one subject's windows.

    `unfiltered` and `filtered` have each of that subject's recordings as (samples, channels).
    """
    rows = np.flatnonzero(windows.regular & ~windows.augmented)
    takes = windows.order(rows) * len(windows.labels) + windows.label[rows]
    # However short a take is, it keeps a window.
    firsts = rows[np.unique(takes, return_index=True)[1]]
    most = min(_MOST_WINDOWS, _MOST_TRACES // filtered[0].shape[1])
    rows = np.union1d(evenly(rows, most), firsts)
    before, after = (
        recognition.cut_rows(x, windows, rows, setup.rate) for x in (unfiltered, filtered)
    )
    statistics, patterns = recognition.describe_signal(before, after, setup)
    return {
        "statistics": statistics,
        "patterns": patterns,
        "label": name_array(windows.labels)[windows.label[rows]].astype(str),
        "session": name_array(windows.sessions)[windows.session[rows]].astype(str),
        "repetition": windows.repetition[rows],
    }


def of_member(member: MemberRecord, subject: Name, own_norms: bool) -> dict[str, Any]:
    """The fields of `Pipeline` that config.json holds."""
    return {"quiet_level": member.quiet_level, "subject": member.people.index(subject) * own_norms}


def fitted_to_sample(
    member: MemberRecord,
    subject: Name,
    sample_of: SampleOf,
    setup: Setup,
    span: int,
    to_adapt: bool = True,
) -> dict[str, Any]:
    """The `guard`, `repair` and, to adapt, `reference`, from the windows that the member learned.

    They are the wearer's own if it trained on all of that person's gestures, and else everyone's.
    """
    sittings = [sitting for sitting in trained_sittings(member) if sitting[0] == subject]
    sample = learned(member, sittings, sample_of) if sittings else None
    if not sample or len(np.unique(sample[2])) < len(member.classes):
        sittings = trained_sittings(member)
        sample = learned(member, sittings, sample_of)
    statistics, patterns, labels, places = sample
    rest = member.classes.index(setup.rest) if setup.rest in member.classes else None
    fitted = recognition.fit_screening(statistics, labels, setup, rest, span)
    if not to_adapt:
        return fitted
    turns = {
        sittings.index((person, session)): adaptation.Turn(*turn)
        for person, session, *turn in member.turns
        if (person, session) in sittings
    }
    reference = adaptation.fit_reference(
        patterns, labels, setup, rest=rest, subjects=places, turns=turns
    )
    people = np.array(len({person for person, _ in sittings}))
    return fitted | {"reference": reference | {"people": people}}


def trained_sittings(member: MemberRecord) -> list[Sitting]:
    """Each subject's in time order."""
    return [(subject, session) for subject, session, _ in member.splits["train"]]


def learned(
    member: MemberRecord, sittings: Sequence[Sitting], sample_of: SampleOf
) -> list[np.ndarray]:
    """Statistics, patterns, class indices and places in `sittings`, of its training windows."""
    splits = [*member.splits["train"], *member.splits.get("validation", ())]
    classes = np.array([str(label) for label in member.classes])
    # Of many sittings, a part of each is enough.
    most = max(2 * _MOST_WINDOWS // len(sittings), 30 * len(classes))
    parts = []
    for place, (subject, session) in enumerate(sittings):
        sample = sample_of(subject)
        repetitions = [n for split in splits if split[:2] == [subject, session] for n in split[2]]
        seen = (sample["session"] == str(session)) & np.isin(sample["repetition"], repetitions)
        matches = sample["label"][:, None] == classes
        rows = evenly(np.flatnonzero(seen & matches.any(1)), most)
        described = sample["statistics"][rows], sample["patterns"][rows]
        parts.append((*described, matches[rows].argmax(1), np.full(len(rows), place)))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def as_arrays(pipeline: recognition.Pipeline) -> Arrays:
    """What a run stores of its scorer and calibration."""
    calibration = pipeline.calibration
    trees = {
        "state.": pipeline.scorer_state,
        "held_out.": calibration.uncut,
        "validation_": calibration.held_out._asdict() | {"block": calibration.blocks},
    }
    return {prefix + name: tree[name] for prefix, tree in trees.items() for name in tree}


def from_arrays(arrays: Mapping[str, Any], classes: Sequence[Name]) -> dict[str, Any]:
    """The `scorer_state` and `calibration`, from a subject's stored outputs and scores."""

    def under(prefix: str) -> Arrays:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    validation = under("validation_")
    blocks = validation.pop("block", np.zeros(len(validation["label"]), int))
    examples = under("sample_validation_") | {"held_out": np.array(True)}
    if "label" not in examples:  # A cross-fitted model has trained on every window.
        matches = arrays["sample_train_label"].astype(str)[:, None] == np.array(classes, str)
        examples = {
            "embedding": arrays["sample_train_embedding"],
            "label": matches.argmax(1),
            "held_out": np.array(False),
        }
    examples["centroids"] = arrays["centroids"]
    calibration = recognition.Calibration(
        Scored(**validation), blocks, uncut=under("held_out."), examples=examples
    )
    return {"scorer_state": under("state."), "calibration": calibration}
