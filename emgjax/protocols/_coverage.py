"""Whether a fold's test set holds the gestures that its scores seem to be about."""

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.recording import looks_like_rest
from emgjax.protocols._fold import Fold
from emgjax.protocols._pool import Pool


def check_coverage(fold: Fold, pool: Pool, *, refuse: bool) -> None:
    """Warns of each trained gesture that a tested subject has no test window of.

    With `refuse`, that is an error if the split itself has left out half of the movements or more.
    A session that never held them is only warned of.
    """
    windows = pool.windows
    trained, people = set(windows.label[fold.train].tolist()), windows.subject[fold.test]
    movements = {code for code in trained if windows.labels[code] != windows.rest}
    for subject in np.unique(people).tolist():
        test = fold.test[people == subject]
        tested = set(windows.label[test].tolist())
        if not (missing := trained - tested):
            continue
        rows = pool.where(subject=[subject], session=np.unique(windows.session[test]))
        recorded = movements & set(windows.label[rows].tolist())
        fault = (
            f"Fold {fold.name} of subject {windows.subjects[subject]} has no test window of "
            f"gestures {[windows.labels[code] for code in sorted(missing)]}"
        )
        if refuse and 2 * len(recorded & tested) <= len(recorded):
            raise UserError(f"{fault}, so its scores would mislead. {_cure(pool, rows, recorded)}")
        pool.warn(f"{fault}, and its scores say nothing of them.")


def _cure(pool: Pool, rows: np.ndarray, gestures: set[int]) -> str:
    windows, rows = pool.windows, rows[~pool.windows.augmented[rows]]
    rows = rows[np.lexsort((windows.time[rows], windows.recording[rows]))]
    recordings = np.split(rows, np.flatnonzero(np.diff(windows.recording[rows])) + 1)
    between = looks_like_rest([windows.labels[c] for c in windows.label[r]] for r in recordings)
    repetition, label = windows.repetition[rows], windows.label[rows]
    takes = {windows.labels[c]: len(np.unique(repetition[label == c])) for c in np.unique(label)}
    if between is not None and takes.pop(between) > max(takes.values()):
        cause = f"Label {between} lies between all the others, so it has more repetitions."
        if between == windows.rest:
            return (
                f"{cause} Give rest={between!r} to `recording_from_arrays` too, and each pause "
                "joins the repetition beside it."
            )
        if windows.rest is not None:
            return f"{cause} If it means unmarked, set data.ignore_labels={between}."
        return (
            f"{cause} It looks like rest: set data.rest_label={between}. If it means unmarked, set "
            f"data.ignore_labels={between}."
        )
    most = max(takes, key=takes.__getitem__)
    if windows.rest is None and sorted(takes.values())[-2:] == [takes[most] / 2, takes[most]]:
        return (
            f"Label {most} has twice as many repetitions as any other. If it is rest, set "
            f"data.rest_label={most}. If not, choose among them with protocol.repetitions."
        )
    whole = [r for r in np.unique(repetition).tolist() if gestures <= set(label[repetition == r])]
    if whole and gestures:
        listed = ",".join(map(str, whole))
        return f"Repetitions {listed} hold every gesture: set protocol.repetitions={listed}."
    return (
        "No repetition holds every gesture. Number each gesture's repetitions from the same start, "
        "or leave the rare gestures out with data.ignore_labels."
    )
