"""`emgjax inspect`: what is in some recordings, and whether anything is wrong with them."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from emgjax._common.errors import UserError
from emgjax._common.recording import Name, name_order
from emgjax.data import catalogue, recorded
from emgjax.data.inspection import advice, plausible
from emgjax.data.inspection.guess import Guess, guess
from emgjax.data.inspection.plot import draw
from emgjax.data.inspection.survey import Entry, Group, Survey, survey
from emgjax.data.inspection.wording import printable, some
from emgjax.data.options import DataOptions

_LISTED = 20


def inspect(
    options: DataOptions, plot: Path, *, plain: bool = False, plan: advice.Plan | None = None
) -> str:
    """Describes the recordings and how to run on them, and draws signal and spectrum to `plot`.

    A folder that holds a published set is read as that set, unless it must be `plain` files.
    With `plan`, no command is printed that would be refused.
    """
    if plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise UserError(f"The plot {plot} must be named .png, .pdf or .svg.")
    options = recorded.as_described(options)
    published = None if plain else _published(options)
    own = options.name == "folder" and not published
    guessed = guess(options) if own else Guess(replace(options, name=published or options.name))
    found = survey(guessed.options)
    objections = plausible.objections(options, found) if own else []
    lines = _section("This is probably not how the files should be read", objections)
    if guessed.parts:
        lines += ["Parts of the paths", *_table([("taken for", "values", "why"), *guessed.parts])]
    lines += [line for group in found.groups for line in _describe(group)]
    lines += _section("Notes", found.notes)
    lines += _section("Could not be read", found.refusals)
    draw(found.groups, plot)
    lines += [f"Signal and spectrum: {plot}", ""]
    if published:
        lines += [f"These files look like the published set {published}, and were read so.", ""]
    if objections:
        lines += _section("Unsure", list(guessed.doubts))
        lines += [
            "There is no command to run yet. Settle the first point above, and inspect again.",
            "",
        ]
    else:
        lines += _advice(guessed, found, "run", plan)
    lines += _as_plain_files(options, found, plan) if published else []
    return "\n".join(map(printable, lines[:-1]))


def _published(options: DataOptions) -> str | None:
    # Any setting of the reader says that these are the user's own files.
    bare = DataOptions(
        "folder", options.path, options.subjects, mains_hz=options.mains_hz, ring=options.ring
    )
    return catalogue.recognise(options.path) if options == bare and options.path else None


def _advice(guessed: Guess, found: Survey, action: str, plan: advice.Plan | None) -> list[str]:
    command, doubts, edits, further, refusal = advice.advise(guessed, found, plan)
    if refusal:
        title = f"There is no command to {action}, since it would be refused"
        return _section("Unsure", doubts) + _section(title, [refusal])
    title = f"To {action}" + f", put {' and '.join(edits)}" * bool(edits)
    return _section("Unsure", doubts) + _section("To adapt", further) + _section(title, [command])


def _as_plain_files(options: DataOptions, published: Survey, plan: advice.Plan | None) -> list[str]:
    """Advice for reading them as plain files, if that finds as many gestures and channels."""

    def outline(group: Group) -> tuple[int, int]:
        own = [entry for entry in group.entries if entry.subject == group.entries[0].subject]
        return len(_repetitions(own)), math.prod(group.setup.grid)

    try:
        guessed = guess(options)
        found = survey(guessed.options, brief=True)
    except UserError:
        return []
    if outline(found.groups[0]) != outline(published.groups[0]):
        return []
    return [
        "They can also be read as plain files.",
        "",
        *_advice(guessed, found, "run on plain files", plan),
    ]


def _describe(group: Group) -> list[str]:
    setup, entries = group.setup, group.entries
    subjects: dict[Name, list[Entry]] = defaultdict(list)
    for entry in entries:
        subjects[entry.subject].append(entry)
    repetitions = {subject: _repetitions(own) for subject, own in subjects.items()}
    labels = sorted({label for own in repetitions.values() for label in own}, key=name_order)
    counts = [
        len(n)
        for own in repetitions.values()
        for k, n in own.items()
        if k not in (setup.rest, *setup.background)
    ]
    title = setup.name if setup.name != "folder" else some([e.source for e in entries], 1)
    rows, columns = setup.grid
    facts = [
        f"{len(subjects)} subject(s) x {len(labels)} gesture(s) x {_span(counts)} repetition(s)"
        if labels
        else "no labels: give {label} in data.pattern, or data.label_column",
        f"{rows * columns} channel(s) in a {rows}x{columns} grid"
        + (f": {some(group.names, 8)}" if any(group.names) else ""),
        f"{setup.rate:g} Hz" if setup.rate else "rate not stated: set data.rate",
        f"{len(entries)} recording(s) of {_duration([e.samples for e in entries], group)}, "
        f"{_duration([sum(e.samples for e in entries)], group)} in all",
    ]
    lines = _section(f"{title}{' (simulated, not real EMG)' if setup.simulated else ''}", facts)
    if labels:
        lines += _subject_table(group, subjects, repetitions)
    if 0 < len(labels) <= plausible.MOST_GESTURES:
        lines += _gesture_table(group, labels, repetitions)
        lines += _section("Missing", _missing(repetitions, {setup.rest, *setup.background}))
    faults = [line for subject, own in subjects.items() for line in _faults(group, subject, own)]
    sound = "none is flat, clipped or noisy, or has gaps" + (" or mains hum" if setup.rate else "")
    lines += _section("Channels (counted from 0)", faults or [sound])
    return lines + _section(
        "Warnings", [f"{some(files, 1)}: {note}" for note, files in group.notes.items()]
    )


def _repetitions(entries: list[Entry]) -> dict[Name, set[int]]:
    found = defaultdict(set)
    for segment in (segment for entry in entries for segment in entry.segments):
        found[segment.label].add(segment.repetition)
    return dict(found)


def _subject_table(
    group: Group, subjects: dict[Name, list[Entry]], repetitions: dict[Name, dict[Name, set[int]]]
) -> list[str]:
    rows: list[tuple] = [("subject", "sessions", "recordings", "gestures", "repetitions", "length")]
    for subject, entries in subjects.items():
        own, sessions = repetitions[subject], {entry.session for entry in entries}
        numbers = sorted(set[int]().union(*own.values()))
        length = _duration([sum(entry.samples for entry in entries)], group)
        rows.append((subject, len(sessions), len(entries), len(own), _numbers(numbers), length))
    return _table(rows)


def _gesture_table(
    group: Group, labels: list[Name], repetitions: dict[Name, dict[Name, set[int]]]
) -> list[str]:
    lengths = defaultdict(list)
    for segment in (segment for entry in group.entries for segment in entry.segments):
        lengths[segment.label].append(segment.stop - segment.start)
    rows: list[tuple] = [("gesture", "subjects", "repetitions each", "length of one")]
    for label in labels:
        counts = [len(own[label]) for own in repetitions.values() if label in own]
        name = group.setup.gestures.get(label, label)
        title = str(label) if name == label else f"{label} {name}"
        title += " (rest)" * (label == group.setup.rest and name != "rest")
        rows.append((title, len(counts), _span(counts), _duration(lengths[label], group)))
    return _table(rows)


def _missing(
    repetitions: dict[Name, dict[Name, set[int]]], uncounted: set[Name | None]
) -> list[str]:
    """Gestures that other subjects have, and repetitions that the subject's other gestures have."""
    labels = {label for own in repetitions.values() for label in own}
    lines = []
    for subject, own in repetitions.items():
        if absent := sorted(labels - set(own), key=name_order):
            lines.append(f"subject {subject} has no gesture {some(absent, 8)}")
        gestures = {label: numbers for label, numbers in own.items() if label not in uncounted}
        expected = set[int]().union(*gestures.values())
        for label, numbers in gestures.items():
            if lacking := sorted(expected - numbers):
                lines.append(
                    f"subject {subject}, gesture {label}: no repetition {_numbers(lacking)}"
                )
    return lines


def _faults(group: Group, subject: Name, entries: list[Entry]) -> list[str]:
    """A line for each kind of fault that a subject has, with its worst case."""
    kinds = defaultdict(list)
    for entry in entries:
        for fault in entry.faults:
            kinds[fault.kind].append((fault, entry))
    lines = []
    for kind, cases in kinds.items():
        channels = sorted({fault.channel for fault, _ in cases})
        names = [group.names[c] for c in channels if group.names and group.names[c]]
        worst, where = max(cases, key=lambda case: case[0].size)
        lines.append(
            f"subject {subject}, {kind}: channel {_numbers(channels)}"
            + (f" ({some(names, 3)})" if names else "")
            + f" in {len({id(entry) for _, entry in cases})} of {len(entries)} recording(s);"
            + f" at worst {worst.detail}, in {where.source}"
        )
    return lines


def _section(title: str, lines: list[str]) -> list[str]:
    more = [f"and {len(lines) - _LISTED} more"] if len(lines) > _LISTED else []
    return [title, *(f"  {line}" for line in lines[:_LISTED] + more), ""] if lines else []


def _table(rows: list[tuple]) -> list[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    padded = ([str(c).ljust(w) for c, w in zip(row, widths, strict=True)] for row in rows)
    return [*("  " + "  ".join(row).rstrip() for row in padded), ""]


def _numbers(ordered: list[int]) -> str:
    """Such as "1-4, 7"."""
    present = set(ordered)
    firsts = [number for number in ordered if number - 1 not in present]
    lasts = [number for number in ordered if number + 1 not in present]
    return ", ".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True))


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values) or [0]
    return " to ".join(f"{value:,.10g}" for value in sorted({ordered[0], ordered[-1]}))


def _duration(samples: list[int], group: Group) -> str:
    if not group.setup.rate:
        return f"{_span(samples)} samples"
    return f"{_span(round(count / group.setup.rate, 2) for count in samples)} s"
