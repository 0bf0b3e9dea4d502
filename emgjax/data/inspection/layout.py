"""The parts in which a folder's paths differ. Nothing here opens a file."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from emgjax.data.formats.readers import PAPERS

_DATE = r"\d{4}-\d\d-\d\d(?:[T _]\d\d[-._]\d\d(?:[-._]\d\d)?)?"
_WORDS = r"[^\W\d_]+(?:[ _-][^\W\d_]+)*"
_TOKEN = re.compile(rf"(?P<date>{_DATE})|(?P<number>[0-9]+)|(?P<words>{_WORDS})|.")
ANY_DEPTH = "**/"


class Slot(NamedTuple):
    """A part of the paths that varies.

    Attributes:
        values: its text in each path.
        cue: the word just before it, in lower case, such as "rep".
        in_name: it is in the file's name, not in a folder's.
    """

    values: tuple[str, ...]
    cue: str = ""
    in_name: bool = False

    @property
    def numbered(self) -> bool:
        """Whether every value is a whole number."""
        return all(value.isdecimal() for value in set(self.values))


Piece = str | Slot


def alike(names: Sequence[str]) -> list[str]:
    """The paths that are most probably the recordings: those of the commonest kind."""
    names = [n for n in names if not PAPERS.fullmatch(PurePosixPath(n).stem)] or list(names)
    names = _commonest(names, lambda name: PurePosixPath(name).suffix, 0)
    names = _commonest(names, lambda name: "/" in name, 0.8)
    return _commonest(names, lambda name: _shape(PurePosixPath(name).stem), 0.8)


def pieces_of(names: Sequence[str]) -> list[Piece]:
    """Paths of one suffix as fixed texts and slots. Folders that only some have are `ANY_DEPTH`."""
    paths = [PurePosixPath(name) for name in names]
    depths = {len(path.parts) - 1 for path in paths}
    found: list[Piece] = []
    for level in range(min(depths)):
        found += [*_component([path.parts[level] for path in paths], in_name=False), "/"]
    found += [ANY_DEPTH] * (len(depths) > 1)
    found += [*_component([path.stem for path in paths], in_name=True), paths[0].suffix]
    cued, before = [], ""
    for piece in found:
        if isinstance(piece, str):
            before += piece
        else:
            word = re.search(r"([A-Z][a-z]+|[^\W\d_A-Z]+|[A-Z]+)[ _=#.-]?$", before)
            piece, before = piece._replace(cue=word[1].lower() if word else ""), ""
        cued.append(piece)
    return cued


def slots_in(pieces: Sequence[Piece]) -> dict[int, Slot]:
    """The slots, by their places."""
    return {place: piece for place, piece in enumerate(pieces) if isinstance(piece, Slot)}


def pattern_of(pieces: Sequence[Piece], fields: dict[int, str]) -> str:
    """`data.pattern`, given the fields of some slots by their places in `pieces`."""
    texts = [
        (piece if piece == ANY_DEPTH else re.sub(r"[*{}\\]", "?", piece))
        if isinstance(piece, str)
        else (f"{{{fields[place]}}}" if place in fields else "*")
        for place, piece in enumerate(pieces)
    ]
    return "".join(t for t, last in zip(texts, ["", *texts], strict=False) if not t == last == "*")


def _commonest(names: list[str], kind: Callable[[str], Hashable], share: float) -> list[str]:
    """The names of the commonest kind if they are over `share` of all, and otherwise all."""
    kinds = [kind(name) for name in names]
    ((usual, count),) = Counter(kinds).most_common(1)
    keep = count > share * len(names)
    return [name for name, own in zip(names, kinds, strict=True) if own == usual or not keep]


def _shape(text: str) -> tuple[str, ...]:
    return tuple(token.lastgroup or token[0] for token in _TOKEN.finditer(text))


def _component(texts: list[str], *, in_name: bool) -> list[Piece]:
    """One folder's or file's names, cut wherever all of them can be."""
    if len({_shape(text) for text in set(texts)}) > 1:
        return [Slot(tuple(texts), in_name=in_name)]
    tokens = {text: [token[0] for token in _TOKEN.finditer(text)] for text in set(texts)}
    found: list[Piece] = []
    by_token = zip(*(tokens[text] for text in texts), strict=True)
    for kind, values in zip(_shape(texts[0]), by_token, strict=True):
        for part in _word_by_word(values) if kind == "words" else [values]:
            last = found[-1] if found else ""
            if len(set(part)) == 1:
                found.append(part[0])
            elif isinstance(last, Slot) and (
                not in_name or last.numbered or not _crossed(last.values, part)
            ):
                # The folders Male1 and Female1 are two people, and 12a is one name.
                found[-1] = last._replace(values=tuple(map(str.__add__, last.values, part)))
            else:
                found.append(Slot(part, in_name=in_name))
    return found


def _crossed(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    """Whether nearly every value of one comes with every value of the other."""
    return len(set(zip(first, second, strict=True))) > 0.8 * len(set(first)) * len(set(second))


def _word_by_word(values: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Cuts anna_fist and bo_fist in two, but not hand_open and wrist_up."""
    for halves in (r"(.+?)([ _-])(.+)", r"(.+)([ _-])(.+)"):
        cut = {v: match.groups() for v in set(values) if (match := re.fullmatch(halves, v))}
        if len(cut) == len(set(values)):
            heads, marks, tails = zip(*(cut[value] for value in values), strict=True)
            if _crossed(heads, tails) and len(set(marks)) == 1:
                return [*_word_by_word(heads), marks, *_word_by_word(tails)]
    return [values]
