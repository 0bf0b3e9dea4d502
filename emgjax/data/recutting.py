"""A data set whose recordings are changed as they are read."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace

from emgjax._common.errors import UserError
from emgjax._common.recording import Dataset, Name, Recording, name_order
from emgjax.data.names import find_name


def changed(
    dataset: Dataset, change: Callable[[Name, list[Recording]], list[Recording]], how: str
) -> Dataset:
    """`how` describes the change in the fingerprints, so it must stay as it is between releases."""

    def fingerprint(subject: Name) -> str:
        return hashlib.sha256(f"{dataset.fingerprint(subject)} {how}".encode()).hexdigest()

    def read(subject: Name) -> list[Recording]:
        return change(subject, dataset.read(subject))

    return replace(dataset, read=read, fingerprint=fingerprint)


def noted(recordings: list[Recording], *notes: str) -> list[Recording]:
    """The first of a subject's recordings carries the notes on them all."""
    return [replace(recordings[0], notes=(*recordings[0].notes, *notes)), *recordings[1:]]


def in_sessions(dataset: Dataset, sessions: Sequence[Name]) -> Dataset:
    """With only these sessions. The set's usual test repetitions may lie in others."""

    def chosen(subject: Name, recordings: list[Recording]) -> list[Recording]:
        present = sorted({recording.session for recording in recordings}, key=name_order)
        wanted = [find_name(session, present) for session in sessions]
        kept = [recording for recording in recordings if recording.session in wanted]
        missing = ", ".join(str(session) for session in wanted if session not in present)
        lack = f"Subject {subject} has no session {missing}"
        if not kept:
            there = ", ".join(map(str, present))
            raise UserError(f"{lack}, only {there}. Change data.sessions or data.subjects.")
        return noted(kept, f"{lack}.") if missing else kept

    dataset = replace(dataset, setup=replace(dataset.setup, test_repetitions=()))
    return changed(dataset, chosen, f"in sessions {sorted(map(str, sessions))}")
