"""Places in working memory. Arrays that are never needed at the same time share theirs."""

import re
from collections.abc import Collection

from emgjax._c.code import TYPES, Code

_ARRAY = re.compile(r"@(\d+)@")


def placed(code: Code, lasting: Collection[int]) -> tuple[list[str], dict[str, int]]:
    """The statements with every array in its place, and how many elements each kind needs.

    `lasting` has the numbers of the arrays that keep their values between calls.
    """
    lives = _lives(code) | dict.fromkeys(lasting, (0, len(code.statements)))
    places: dict[int, int] = {}
    room = dict.fromkeys(TYPES, 1)
    for number in sorted(lives, key=lambda number: -code.arrays[number][1]):
        kind, size = code.arrays[number]
        first, last = lives[number]
        rivals = (
            (place, place + code.arrays[other][1])
            for other, place in places.items()
            if code.arrays[other][0] == kind
            and lives[other][0] <= last
            and first <= lives[other][1]
        )
        free = 0
        for start, stop in sorted(rivals):
            if free + size <= start:
                break
            free = max(free, stop)
        places[number] = free
        room[kind] = max(room[kind], free + size)
    statements = [_ARRAY.sub(lambda m: str(places[int(m[1])]), line) for line in code.statements]
    return statements, room


def _lives(code: Code) -> dict[int, tuple[int, int]]:
    """The first and the last statement that needs each array."""
    lives: dict[int, tuple[int, int]] = {}
    for line, statement in enumerate(code.statements):
        for number in map(int, _ARRAY.findall(statement)):
            lives[number] = lives.get(number, (line,))[0], line
    for start, stop in code.loops:
        for number, (first, last) in lives.items():
            # What is used both inside a loop and outside must last through all its rounds.
            if first < start <= last or first <= stop < last:
                lives[number] = min(first, start), max(last, stop)
    return lives
