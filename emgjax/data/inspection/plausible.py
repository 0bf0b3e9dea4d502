"""Signs that the wrong files, or the wrong columns, were read."""

import contextlib
from pathlib import Path

from emgjax.data import sources
from emgjax.data.formats import readers as formats
from emgjax.data.inspection.survey import Survey
from emgjax.data.inspection.wording import some
from emgjax.data.options import DataOptions

MOST_GESTURES = 100  # The largest public sets have about 65.
_FEWEST_SAMPLES = 100
_SLOWEST_HZ = 20
_FAR_LARGER = 10


def objections(given: DataOptions, survey: Survey) -> list[str]:
    """What speaks against this reading of a user's own files. Settings that are `given` stand."""
    group = max(survey.groups, key=lambda group: len(group.entries))
    first, lines = group.entries[0].source, []
    gestures = {segment.label for entry in group.entries for segment in entry.segments}
    if len(gestures) > MOST_GESTURES and given.label_column is None and not given.pattern:
        lines.append(
            f"There would be {len(gestures):,} gestures, so what was taken for the labels is "
            "probably a sensor or a count. Set data.label_column, or give data.pattern a {label}."
        )
    if (samples := sum(entry.samples for entry in group.entries)) < _FEWEST_SAMPLES:
        lines.append(
            f"There would be {samples} samples in all, so {first} is probably not a recording. "
            "Choose the recordings with data.pattern or, inside a file, with data.variable."
        )
    elif 0 < group.setup.rate < _SLOWEST_HZ and not given.rate:
        lines.append(
            f"The rate would be {group.setup.rate:g} Hz, far too low for EMG. If {first} is a "
            "recording, set data.rate and data.time_column=False. If not, set data.pattern."
        )
    if not given.pattern and (larger := _far_larger(Path(given.path or "").expanduser(), survey)):
        lines.append(
            f"Far larger files were passed over for {first}: {some(larger, 2)}. If those are the "
            "recordings, choose them with data.pattern."
        )
    refused = [refusal for refusal in survey.refusals if "data.bad_rows=gap" not in refusal]
    if len(refused) > sum(len(group.entries) for group in survey.groups):
        lines.append("Most files could not be read. The causes are listed below.")
    return lines


def _far_larger(root: Path, survey: Survey) -> list[str]:
    """The files that could be recordings and were not read, if each dwarfs all that were."""
    read = {path for file in survey.files for path in file.signal_paths}
    sizes = {}
    for path in sources.list_files(root):
        with contextlib.suppress(OSError):
            if path in read or formats.may_be_recording(path):
                sizes[path] = sum(
                    part.stat().st_size for part in sources.wfdb_files(path) or [path]
                )
    largest = max((size for path, size in sizes.items() if path in read), default=0)
    larger = [path for path, size in sizes.items() if size > _FAR_LARGER * largest]
    if sum(map(sizes.__getitem__, larger)) < _FAR_LARGER * sum(sizes.get(path, 0) for path in read):
        return []
    return [path.relative_to(root).as_posix() for path in larger]
