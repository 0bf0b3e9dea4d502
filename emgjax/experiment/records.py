"""Planned methods and members, as config.json records them."""

import json
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from emgjax._common.files import slug
from emgjax.config.method import Method
from emgjax.config.parts import Part
from emgjax.experiment.folder.records import MemberRecord, MethodRecord
from emgjax.experiment.preparation import Data
from emgjax.training import Task


def method_record(
    method: Method, data: Data, members: list[MemberRecord], notes: Sequence[str], *, given: bool
) -> MethodRecord:
    """`given` says that the recordings came as arrays, and not through `data.name`."""
    settings = method.settings() | {"data.subjects": data.windows.subjects}
    return MethodRecord(
        name=method.name,
        settings=settings | ({"data.name": "arrays"} if given else {}),
        model=slug(method.name),
        scorer_files={scorer.name: _file_stem(method, scorer) for scorer in method.scorers},
        custom=method.digests,
        setup=data.setup,
        shape=list(data.inputs.shape[1:]),
        fingerprints=[list(pair) for pair in data.fingerprints.items()],
        notes=tuple(dict.fromkeys(notes)),
        members=members,
    )


def member_record(task: Task) -> MemberRecord:
    windows = task.windows
    fold = task.fold

    def repetitions(rows: np.ndarray) -> list[list[Any]]:
        sitting = windows.subject[rows] * len(windows.sessions) + windows.session[rows]
        return [
            [
                windows.subjects[code // len(windows.sessions)],
                windows.sessions[code % len(windows.sessions)],
                np.unique(windows.repetition[rows[sitting == code]]).tolist(),
            ]
            for code in np.unique(sitting)
        ]

    names = "validation", "test", "background", "adapt", "calibration", "background_test"
    roles = {role: getattr(fold, role) for role in names}
    roles = {"train": task.fitted_rows} | roles
    return MemberRecord(
        name=task.name,
        subjects=list(task.subjects),
        people=list(task.people),
        fold=fold.name,
        seed=task.seed,
        classes=list(task.classes),
        background=[windows.labels[code] for code in np.unique(windows.label[fold.background])],
        quiet_level=fold.quiet_level,
        splits={role: repetitions(rows) for role, rows in roles.items() if len(rows)},
        turns=[[*own, *turn[:2]] for own, turn in getattr(task.inputs, "turns", {}).items()],
    )


def _file_stem(method: Method, scorer: Part) -> str:
    """It changes with whatever the stored scores depend on."""
    adapt = method.adapt
    depends = list[Any]([scorer.settings, scorer.custom])
    if method.adapts:
        used = [pair for pair in adapt.settings if method.tunes or not pair[0].startswith("tune_")]
        depends += [adapt.name, used, adapt.custom, adapt["drift"] and method.threshold]
        if method.set_aside not in (None, method.calibration_repetitions):
            depends.append(method.calibration_repetitions)
    if method.threshold.rule == "budget":
        decision = method.decision
        depends += [
            method.threshold,
            method.metrics,
            decision.name,
            decision.settings,
            decision.custom,
        ]
    settings = json.dumps(depends, default=repr)
    return f"{slug(scorer.name)}-{zlib.crc32(settings.encode()):08x}"
