"""`data.background_labels` and `data.ignore_labels`, for a data set of any kind."""

from collections.abc import Iterable
from dataclasses import replace

from emgjax._common.errors import UserError, unknown
from emgjax._common.recording import Dataset, Name, Recording, Setup
from emgjax.data.recutting import changed
from emgjax.data.segments import as_name


def with_background(setup: Setup, names: Iterable[object]) -> Setup:
    """With these as background labels too."""
    labels = _labels(setup, names)
    if setup.rest in labels:
        raise UserError(f"{setup.rest!r} is the rest label, and cannot be background as well.")
    return replace(setup, background=tuple(dict.fromkeys([*setup.background, *labels])))


def without_labels(dataset: Dataset, names: Iterable[object]) -> Dataset:
    """With the samples of these labels unlabelled, and no recording that holds only those."""
    setup = dataset.setup
    ignored, known = _labels(setup, names), [*setup.gestures, *setup.background]
    for label in (label for label in ignored if setup.gestures and label not in known):
        raise unknown("label in data.ignore_labels", label, [*known, *setup.gestures.values()])

    def without(subject: Name, whole: list[Recording]) -> list[Recording]:
        kept = (
            replace(recording, segments=segments)
            for recording in whole
            if (segments := tuple(s for s in recording.segments if s.label not in ignored))
        )
        if not (recordings := list(kept)):
            raise UserError(f"data.ignore_labels leaves subject {subject} with no label.")
        return recordings

    return changed(dataset, without, f"without {sorted(map(str, ignored))}")


def _labels(setup: Setup, names: Iterable[object]) -> list[Name]:
    """A gesture may go by its display name."""
    shown: dict[Name, Name] = {name: label for label, name in setup.gestures.items()}
    labels = (label for label in map(as_name, names) if label is not None)
    return [label if label in setup.gestures else shown.get(label, label) for label in labels]
