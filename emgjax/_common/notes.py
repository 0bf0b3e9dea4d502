"""Warnings that repeat for each file, session or gesture, said once."""

import re
from collections import defaultdict
from collections.abc import Iterable

_PLACE = re.compile(r"(\S+|subject .*?, session .*?): (?=[A-Z0-9]|data\.)")
_PARTICULARS = re.compile(r"\[.*?\]|\d+(?:\.\d+)?")
_MOST_PLACES = 4
_FEWEST_UNPLACED = 3  # Two that differ in their numbers are as quickly read as a summary.


def merged(notes: Iterable[str]) -> list[str]:
    """One for each kind of note. A note may begin with its place, as in "trial_3.csv: ..."."""
    kinds = defaultdict(list)
    for note in dict.fromkeys(notes):
        place = _PLACE.match(note)
        text = _PARTICULARS.sub("#", note[place.end() :] if place else note)
        # Between its first words and its cure, a note at a place may name other gestures.
        kind = (*text.split()[:3], text.rpartition(". ")[2]) if place else text
        kinds[kind].append((note, place and place[1]))
    return [note for same_kind in kinds.values() for note in _summary(same_kind)]


def _summary(same_kind: list[tuple[str, str | None]]) -> list[str]:
    (first, place), *others = same_kind
    if not others or (not place and len(same_kind) < _FEWEST_UNPLACED):
        return [note for note, _ in same_kind]
    if not place:
        return [f"{first} There are {len(others)} more warnings like this one."]
    places = "; ".join(str(place) for _, place in others[:_MOST_PLACES])
    more = f"; and {len(others) - _MOST_PLACES} more" * (len(others) > _MOST_PLACES)
    return [f"{first} The same warning applies to {places}{more}."]
