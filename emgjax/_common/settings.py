"""Settings: finding those that a function takes, and checking the values given for them."""

import dataclasses
import functools
import inspect
import math
import numbers
import types
import typing
from collections.abc import Mapping
from typing import Any

from emgjax._common.errors import UserError, unknown

REQUIRED = inspect.Parameter.empty
# What the pipeline passes by position. Where a part makes these optional, they are no settings.
_ARGUMENTS = ("setup", "repetitions", "labels", "begins")


def keywords(function: Any) -> dict[str, tuple[Any, Any]]:
    """name -> (default, type) for a function's keyword arguments or a dataclass's fields."""
    hashable = isinstance(function, types.FunctionType | type)
    return dict(_remembered(function)) if hashable else _keywords(function)


def _keywords(function: Any) -> dict[str, tuple[Any, Any]]:
    if function is None:
        return {}
    if dataclasses.is_dataclass(function):
        fields = dataclasses.fields(function)
        given = [(field.name, field.default, field.type) for field in fields]
        given = [entry for entry in given if entry[0] not in ("parent", "name", "classes")]
    else:
        parameters = inspect.signature(function).parameters.values()
        given = [
            (p.name, p.default, p.annotation)
            for p in parameters
            if p.kind is p.KEYWORD_ONLY or (p.default is not REQUIRED and p.name not in _ARGUMENTS)
        ]
    return {
        name: (
            REQUIRED if default is dataclasses.MISSING else default,
            type(default) if kind is REQUIRED and default is not None else kind,
        )
        for name, default, kind in given
    }


_remembered = functools.lru_cache(256)(_keywords)


def taken_by(function: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `settings` that are among the `keywords` of `function`."""
    wanted = keywords(function)
    return {name: value for name, value in settings.items() if name in wanted}


def asked_for(function: Any, given: int) -> list[str]:
    """The names of a function's required positional arguments, after the first that it is given."""
    parameters = list(inspect.signature(function).parameters.values())[given:]
    return [
        p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD and p.default is p.empty
    ]


def refuse_others(owner: str, settings: Mapping[str, Any], *functions: Any) -> None:
    """Refuses a setting that none of `functions` takes."""
    accepted = [name for function in functions for name in keywords(function)]
    for name in settings.keys() - set(accepted):
        raise unknown(f"setting of {owner}:", name, accepted)


def coerce(key: str, value: Any, kind: Any) -> Any:
    """`value` as the annotated type `kind`. A lone value stands for a tuple of one."""
    try:
        return _coerce(value, kind)
    except (TypeError, ValueError):
        wanted = kind.__name__ if kind in (bool, int, float, str) else str(kind)
        raise UserError(f"{key} must be of type {wanted}, not {value!r}.") from None


def _coerce(value: Any, kind: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        for option in arguments:
            try:
                return _coerce(value, option)
            except (TypeError, ValueError):
                continue
        raise TypeError
    if origin is tuple and value is not None:
        items = value if isinstance(value, list | tuple | range) else [value]
        return tuple(_coerce(item, arguments[0]) for item in items)
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if kind in (int, float) and number and math.isfinite(value) and kind(value) == value:
        return kind(value)
    if origin is tuple or kind in (int, float):
        raise TypeError
    if kind in (bool, str, types.NoneType) and not isinstance(value, kind):
        raise TypeError
    return tuple(value) if isinstance(value, list) else value


class Checked:
    """Checks a dataclass's types, and that no number is negative. Subclasses add rules."""

    _prefix = ""
    _positive: typing.ClassVar[tuple[str, ...]] = ()
    _fractions: typing.ClassVar[tuple[str, ...]] = ()
    _choices: typing.ClassVar[dict[str, tuple[str, ...]]] = {}

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            key = f"{self._prefix}.{field.name}".lstrip(".")
            value = coerce(key, getattr(self, field.name), field.type)
            object.__setattr__(self, field.name, value)
            if field.name in self._choices and value not in self._choices[field.name]:
                raise unknown(key, value, self._choices[field.name])
            for number in value if isinstance(value, tuple) else [value]:
                if not isinstance(number, int | float):
                    continue
                if number < 0 or (number == 0 and field.name in self._positive):
                    least = "above 0" if field.name in self._positive else "at least 0"
                    raise UserError(f"{key} must be {least}, not {value}.")
                if number > 1 and field.name in self._fractions:
                    raise UserError(f"{key} must be a fraction between 0 and 1, not {value}.")
