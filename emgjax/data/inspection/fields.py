"""Which parts of a folder's paths are the subject, session, gesture and repetition."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from emgjax._common.recording import Name
from emgjax.data.inspection.layout import ANY_DEPTH, Piece, Slot, slots_in
from emgjax.data.inspection.wording import some
from emgjax.data.segments import as_name, spelt_like_rest

_CUES = {
    "subject": r"s|sb|sub|subj|subject|p|pp|participant|u|user|person|patient|volunteer|id",
    "session": r"ses|sess|session|d|day|visit|week|wearing|block",
    "repetition": r"r|rep|repetition|t|tr|trial|take|run|cycle|attempt",
    "label": r"c|class|classe|g|gest|gesture|label|m|mov|move|movement|motion|pose|grasp|action",
    "channel": r"ch|chan|channel|electrode|sensor",
}
_VALUES = {
    "label": r"fist|open|close|flex|exten|pinch|grip|grasp|pronat|supinat|point|thumb|wave|wrist",
    "session": r"train|test|valid|^(pre|post|before|after)$|day|session|^\d{4}-\d\d-\d\d",
}
_LIKE_A_SESSION = rf"{_VALUES['session']}|calib|\d"
TRAINING = re.compile(r"train|calib", re.IGNORECASE)
_MOST_GESTURES = 200
_CLEAR_EFFECT = 0.25  # Channels' levels differ by about a quarter.


class Evidence(NamedTuple):
    """What a few of the files show.

    Attributes:
        distance: how unlike two files' signals are, given their indices. None if one is unreadable.
        like_electrodes: likewise, whether they have one channel each, and as many samples.
        inside: the labels in some files, by index, if the files themselves hold labels.
        whole: a file holds enough repetitions of its gestures for a run.
    """

    distance: Callable[[int, int], float | None]
    like_electrodes: Callable[[int, int], bool | None]
    inside: Mapping[int, set[Name]]
    whole: bool


class Assigned(NamedTuple):
    """Each field by its slot's place, a row of (field, values, evidence) for each, and doubts."""

    places: dict[int, str]
    rows: list[tuple[str, str, str]]
    doubts: list[str]


def one_study(names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Of folders that each number their subjects but differ below that, the largest."""
    studies, shapes = defaultdict(list), defaultdict(set)
    for name in names:
        match = re.fullmatch(rf"([^/]+)/(?:{_CUES['subject']})[ _-]?\d+/(.+)", name, re.IGNORECASE)
        if not match or re.fullmatch(rf"({_VALUES['session']})\w{{0,5}}", match[1].lower()):
            return list(names), []
        studies[match[1]].append(name)
        shapes[match[1]].add(re.sub(r"\d+", "#", match[2]))
    if len(set(map(frozenset, shapes.values()))) == 1:
        return list(names), []
    largest = max(studies, key=lambda study: len(studies[study]))
    return studies[largest], [
        f"The folders {some(list(studies), 4)} are laid out differently, so they were taken for "
        f"separate studies. This is {largest}; inspect the others by their own paths."
    ]


def label_is_named(pieces: Sequence[Piece]) -> bool:
    """Whether the paths' words say that they give the gesture."""
    return any(_named(slot) == "label" for slot in slots_in(pieces).values())


def assign(pieces: Sequence[Piece], evidence: Evidence) -> Assigned:
    """Words name the fields. The signal and the nesting test a mere letter, and fill the rest."""
    slots = _distinct_slots(pieces)
    fields: dict[str, int] = {}
    for place, slot in slots.items():
        # In gesture_0_3, either number could be the gesture.
        later = [s for p, s in slots.items() if p == place + 2 and s.in_name == slot.in_name]
        open_to_doubt = slot.cue and any(s.numbered and not s.cue for s in later)
        kind = _named(slot)
        if kind == "repetition" and kind in fields and "session" not in fields:
            fields["session"] = fields.pop(kind)  # Trials that each have several repetitions.
        if kind and kind not in fields and not (kind == "label" and open_to_doubt):
            fields[kind] = place
    if "session" in fields and "label" not in fields and not evidence.inside:
        # Among many names that are no session's, "calibration" is one more thing that was done.
        values = set(slots[fields["session"]].values)
        like_sessions = [v for v in values if re.search(_LIKE_A_SESSION, v.lower())]
        if 2 * len(like_sessions) < len(values):
            fields["label"] = fields.pop("session")
    if evidence.inside:
        fields.pop("label", None)
        for place in [p for p, slot in slots.items() if _repeats_labels(slot, evidence)][-1:]:
            fields = {kind: p for kind, p in fields.items() if p != place} | {"label": place}
    named = dict(fields)

    def free() -> list[int]:
        return [
            p for p, s in slots.items() if p not in fields.values() and not _is_serial(s, slots)
        ]

    if not evidence.inside and "label" in fields:
        _test_label(fields, free(), slots, evidence)
    elif not evidence.inside:
        _find_label(fields, free(), slots, evidence)
    _test_subject(fields, free(), slots)
    for place in (place for place in free() if slots[place].cue in ("s", "e")):
        pairs = _pairs(place, slots)
        if pairs and all(evidence.like_electrodes(*pair) for pair in pairs):
            fields.setdefault("channel", place)
    _share_out(fields, free(), slots, evidence, one_person=_in_one_persons_folder(pieces))
    if "repetition" in fields and not _numbers_takes(fields, slots, evidence, ANY_DEPTH in pieces):
        del fields["repetition"]
    return _explained(fields, named, slots, bool(evidence.inside))


def _explained(
    fields: dict[str, int], named: dict[str, int], slots: dict[int, Slot], labelled: bool
) -> Assigned:
    """`named` are the fields that words gave, and `labelled` says that the files hold labels."""
    rows = []
    doubts = []
    for kind, place in sorted(fields.items(), key=lambda field: field[1]):
        slot = slots[place]
        if named.get(kind) != place:
            why = "it changes the signal most" if kind == "label" else "its place in the path"
        elif kind == "label" and labelled:
            why = "the files hold that label"
        else:
            before = "one letter, which is weak" if _is_weak(slot) else "the word before it"
            why = before if _by_cue(slot) else "its own words"
        rows.append(("gesture" if kind == "label" else kind, _shown(slot), why))
        if named.get(kind) != place or _is_weak(slot):
            weak = "Only a letter" if named.get(kind) == place else "Nothing"
            doubts.append(
                f"{weak} names the {kind} in the paths. It was taken to be the part that is "
                f"{_shown(slot)}; if not, correct data.pattern."
            )
    return Assigned({place: kind for kind, place in fields.items()}, rows, doubts)


def _is_weak(slot: Slot) -> bool:
    """C is a class or a cycle, P a person or a position, and S a subject, session or sensor."""
    return len(slot.cue) == 1 and _by_cue(slot) is not None


def _test_label(
    fields: dict[str, int], free: list[int], slots: dict[int, Slot], evidence: Evidence
) -> None:
    """A gesture changes the signal. If a letter's part does not, one that does takes its place."""
    rivals = [place for place in free if _named(slots[place]) in ("label", None)]
    if not rivals or not _is_weak(slots[fields["label"]]):
        return
    of_letter = _effect(fields["label"], slots, evidence)
    effect, best = max((_effect(place, slots, evidence), place) for place in rivals)
    if of_letter < _CLEAR_EFFECT < effect and of_letter < effect / 2:
        fields["label"] = best


def _test_subject(fields: dict[str, int], free: list[int], slots: dict[int, Slot]) -> None:
    """People are outermost. Folders outside a letter's part are the people, if there are more."""
    if "subject" not in fields or not _is_weak(lettered := slots[fields["subject"]]):
        return
    for place in (place for place in free if place < fields["subject"]):
        if not slots[place].in_name and len(set(slots[place].values)) > len(set(lettered.values)):
            fields["subject"] = place
            return


def _shown(slot: Slot) -> str:
    values = sorted(set(slot.values), key=lambda value: value.zfill(20))
    return some(values, 3) + f" (after {slot.cue!r})" * bool(slot.cue)


def _distinct_slots(pieces: Sequence[Piece]) -> dict[int, Slot]:
    """Of slots that always change together, as in S1/S1_a.csv, the first that has a name."""
    groups = defaultdict(list)
    for place, slot in slots_in(pieces).items():
        codes: dict[str, int] = {}
        groups[tuple(codes.setdefault(v, len(codes)) for v in slot.values)].append((place, slot))
    chosen = (max(own, key=lambda found: bool(_named(found[1]))) for own in groups.values())
    return dict(sorted(chosen))


def _by_cue(slot: Slot) -> str | None:
    kinds = (kind for kind, cue in _CUES.items() if re.fullmatch(cue, slot.cue))
    return next(kinds, None) if slot.numbered or len(slot.cue) > 2 else None


def _named(slot: Slot) -> str | None:
    """The field that the word before a slot, or its own words, make it."""
    values = {value.lower() for value in slot.values}
    if spelt_like_rest(values):
        return "label"
    if kind := _by_cue(slot):
        return kind if slot.numbered or kind != "repetition" else None
    for kind, words in _VALUES.items():
        if 3 * sum(bool(re.search(words, value)) for value in values) >= len(values):
            return kind
    return "session" if any(map(TRAINING.search, values)) else None


def _is_serial(slot: Slot, slots: dict[int, Slot]) -> bool:
    """Whether it is a time stamp or the like, which no two files share."""
    return len(set(slot.values)) == len(slot.values) and len(slots) > 1


def _repeats_labels(slot: Slot, evidence: Evidence) -> bool:
    """Whether each file is named for the one gesture that it holds, perhaps with rest."""
    inside = evidence.inside
    hits = [i for i, own in inside.items() if as_name(slot.values[i]) in own and len(own) <= 2]
    return len(hits) >= 0.8 * len(inside) and len({slot.values[i] for i in hits}) > 1


def _find_label(
    fields: dict[str, int], free: list[int], slots: dict[int, Slot], evidence: Evidence
) -> None:
    """The gesture is the part that changes the signal most, once the subject is set aside."""
    if "subject" not in fields and len(free) > 1 + ("repetition" not in fields):
        fields["subject"], *free = free
    free = [place for place in free if len(set(slots[place].values)) <= _MOST_GESTURES]
    effects = {place: _effect(place, slots, evidence) if free[1:] else 0.0 for place in free}
    if not free:
        return
    fields["label"] = max(free, key=lambda p: (effects[p] * (2 - slots[p].numbered), -p))
    # Takes of one gesture are alike. If neither of two parts gives such, they are who and what.
    both = min(effects.values()) > max(_CLEAR_EFFECT, 0.6 * max(effects.values()))
    if "subject" not in fields and len(free) == 2 and (both or not slots[free[1]].numbered):
        if both or not slots[free[0]].numbered:
            fields["subject"] = free[0]
        fields["label"] = free[1]


def _effect(place: int, slots: dict[int, Slot], evidence: Evidence) -> float:
    """The mean distance between files that differ only in one slot."""
    of_pairs = (evidence.distance(*pair) for pair in _pairs(place, slots))
    distances = [distance for distance in of_pairs if distance is not None]
    return sum(distances) / max(len(distances), 1)


def _pairs(place: int, slots: dict[int, Slot]) -> list[tuple[int, int]]:
    """The indices of a few pairs of files that differ only in one slot."""
    others = [s.values for p, s in slots.items() if p != place and not _is_serial(s, slots)]
    groups = defaultdict(list)
    for index, key in enumerate(zip(*others, strict=True)):
        groups[key].append(index)
    several = [own for own in groups.values() if len(own) > 1]
    return [
        (own[n % len(own)], own[(n + 1) % len(own)])
        for n, own in enumerate(several[:: len(several) // 6 + 1])
    ]


def _in_one_persons_folder(pieces: Sequence[Piece]) -> bool:
    """Whether all the paths pass through one folder with a name such as S1."""
    fixed = "".join(piece if isinstance(piece, str) else "*" for piece in pieces)
    return bool(re.search(rf"(^|/)({_CUES['subject']})[ _-]?\d+/", fixed, re.IGNORECASE))


def _share_out(
    fields: dict[str, int],
    free: list[int],
    slots: dict[int, Slot],
    evidence: Evidence,
    *,
    one_person: bool,
) -> None:
    """Takes are innermost, unless a file has enough of its own. People and days are outermost."""
    if free and "repetition" not in fields and not evidence.whole and slots[free[-1]].numbered:
        place = free[-1]
        # Outside the gesture, a number that changes the signal much is a person or a day.
        outer = place < fields.get("label", 0) and _effect(place, slots, evidence) > _CLEAR_EFFECT
        if place > fields.get("session", -1) and not outer:
            fields["repetition"] = free.pop()
    for place in free:
        outside = place < fields.get("session", place + 1)
        kind = "subject" if "subject" not in fields and outside and not one_person else "session"
        if kind == "subject" or evidence.whole or "repetition" in fields:
            fields.setdefault(kind, place)


def _numbers_takes(
    fields: dict[str, int], slots: dict[int, Slot], evidence: Evidence, uneven: bool
) -> bool:
    """Whether the paths' repetitions do better than counting the takes as they come."""
    if evidence.whole or uneven:
        return False
    kinds = ("subject", "session", "label", "repetition", "channel")
    keys = list(zip(*(slots[fields[kind]].values for kind in kinds if kind in fields), strict=True))
    return len(set(keys)) == len(keys) or "label" not in fields
