"""A library's parts: finding one by its name or its function, and asking what it can do."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from emgjax._common.errors import UserError, look_up

T = TypeVar("T")
# By identity, since a user's wrapper copies a function's attributes but not what it can do.
_ABILITIES: dict[int, dict[str, Any]] = {}


def can(**abilities: Any) -> Callable[[T], T]:
    """Declares, on a part's function, what that part can do. docs/architecture.md lists them."""

    def declare(function: T) -> T:
        _ABILITIES[id(function)] = abilities
        return function

    return declare


def ability(function: Any, name: str, default: Any = None) -> Any:
    """What `can` declared under this name, even inside `functools.partial`."""
    return _ABILITIES.get(id(unbound(function)), {}).get(name, default)


def unbound(function: Any) -> Any:
    """The function without the settings that `functools.partial` has bound."""
    return function.func if isinstance(function, functools.partial) else function


def find(kind: str, choice: Any, shipped: Mapping[str, T], wrapper: type[T]) -> T:
    """The `wrapper`, a dataclass whose first field is a function, that `choice` stands for.

    A shipped function brings all that goes with it, even inside `functools.partial`.
    """
    if isinstance(choice, str):
        return look_up(kind, choice, shipped)
    if isinstance(choice, wrapper):
        return choice
    if not callable(choice):
        raise UserError(f"{kind} must be a name or a function, not {choice!r}.")
    field = dataclasses.fields(wrapper)[0].name  # type: ignore[arg-type]
    for part in shipped.values():
        if getattr(part, field) is unbound(choice):
            return dataclasses.replace(part, **{field: choice})  # type: ignore[type-var]
    return wrapper(choice)  # type: ignore[call-arg]
