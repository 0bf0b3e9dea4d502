"""The windows that a run's members trained and validated on, through those members again."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from emgjax import scoring, training
from emgjax._common.errors import UserError
from emgjax._common.recording import Dataset, name_array
from emgjax.config.method import Method
from emgjax.experiment.folder.export import Part, Training
from emgjax.experiment.folder.predictions import Predictions
from emgjax.experiment.folder.reader import RunFolder
from emgjax.experiment.hosts import set_up_jax
from emgjax.experiment.members import from_run
from emgjax.experiment.plan import make_plan


def learned_windows(
    folder: RunFolder, method: Method, scorer: str, data: Dataset | None
) -> Training:
    """For `export`. Each window is decided alone, by the threshold."""
    set_up_jax()
    plan = make_plan([method], data)
    record = folder.methods[method.name]
    if plan.records[0].fingerprints != record.fingerprints:
        raise UserError(f"The recordings have changed since {folder.path} was trained on them.")
    tasks = {
        (s, m.task.fold.name, m.task.seed): m.task for m in plan.members for s in m.task.subjects
    }

    def parts(member: Predictions) -> Iterator[Part]:
        seed = member.seed if isinstance(member.seed, int) else method.seeds[0]
        task = tasks[member.subject, member.fold, seed]
        who: dict[str, Any] = {"fold": member.fold, "seed": seed}
        contents = from_run(folder, record, scorer, method.own_parts, subject=member.subject, **who)
        pipeline = contents.pipeline
        windows = task.windows
        trained = training.Trained(task, pipeline.variables)
        fitted = task.fitted_rows
        only = len(task.subjects) > 1
        splits = {"train": fitted, "validation": np.setdiff1d(task.fold.validation, fitted)}
        for split, rows in splits.items():
            # A model of several people is exported with each, and each brings their own windows.
            theirs = windows.subject[rows] == windows.subjects.index(member.subject)
            if not len(rows := rows[~windows.augmented[rows] & (theirs | (not only))]):
                continue
            outputs, labels = trained.labelled(rows)
            chosen, confidence = scoring.decide(
                pipeline.scorer, dict(pipeline.scorer_state), outputs
            )
            yield {
                "label": member.classes[labels],
                "prediction": member.classes[chosen],
                "confidence": confidence,
                "accepted": scoring.accept(chosen, confidence, pipeline.thresholds),
                "subject": name_array(windows.subjects)[windows.subject[rows]],
                "session": name_array(windows.sessions)[windows.session[rows]],
                **{
                    name: getattr(windows, name)[rows]
                    for name in ("repetition", "recording", "time")
                },
                **{"known": True, "split": split, "embedding": outputs.embedding, **who},
            }

    return parts
