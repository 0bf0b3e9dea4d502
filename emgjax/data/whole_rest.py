"""`data.trim_ninapro_rest=False`: a pause is rest from its first sample to its last."""

from dataclasses import replace

from emgjax._common.recording import Dataset, Recording
from emgjax.data.recutting import changed


def with_whole_rest(dataset: Dataset) -> Dataset:
    """A NinaPro set with all of its rest steady. Any other set is returned as it is.

    NinaPro's labels follow the muscle. Where labels follow a cue, a pause begins with the end of
    the gesture before it.
    """
    if not dataset.setup.name.startswith("ninapro_"):
        return dataset

    def untrimmed(recording: Recording) -> Recording:
        segments = (
            own._replace(steady_start=own.start, steady_stop=own.stop)
            if own.label == dataset.setup.rest
            else own
            for own in recording.segments
        )
        return replace(recording, segments=tuple(segments))

    return changed(dataset, lambda _, recordings: list(map(untrimmed, recordings)), "untrimmed")
