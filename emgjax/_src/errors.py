"""The one error a user can cause, and the wording for a name that does not exist."""

import difflib
from collections.abc import Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")


class UserError(ValueError):
    """A mistake in a config, a command or a file. The message names the cause and the cure."""


def unknown(kind: str, name: object, valid: Iterable[object]) -> UserError:
    """The error for a misspelt `name`, offering the nearest valid one."""
    choices = [str(choice) for choice in valid]
    nearest = difflib.get_close_matches(str(name), choices, n=1, cutoff=0.4)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return UserError(f"Unknown {kind} {name!r}.{hint} Valid: {', '.join(choices) or 'none'}.")


def look_up(kind: str, name: str, table: Mapping[str, T]) -> T:
    """`table[name]`, or the error that `unknown` words."""
    if name not in table:
        raise unknown(kind, name, table)
    return table[name]
