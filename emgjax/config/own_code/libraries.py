"""What counts of a library's function or object: its name, and what the user put into it."""

import functools
import inspect
import sys
from collections.abc import Iterator
from types import FunctionType
from typing import Any

import numpy as np

from emgjax.config.own_code.installed import is_own, package_of
from emgjax.config.own_code.references import closure

_DEEPEST = 8


def of_class(kind: type) -> list[Any]:
    """The nearest class that is a library's. One that `nn.vmap` made holds its arguments."""
    base = next(base for base in kind.__mro__ if not is_own(base))
    lifted = vars(base).get("__call__") if any(map(is_own, base.__mro__)) else None
    return [package_of(base), base.__name__, *held_by(lifted)]


def of_function(function: FunctionType) -> list[Any]:
    """Its name, and for one that a library made on request, what it was made from."""
    package = "" if is_own(inspect.unwrap(function)) else package_of(function)
    return [package, function.__name__, *held_by(function)]


def state(thing: Any) -> Any:
    """Its public attributes, or failing those what a copy of it would be made from."""
    held = getattr(thing, "__dict__", {})
    if public := {k: v for k, v in held.items() if not k.startswith("_") and v is not None}:
        return sorted(public.items())
    try:
        return [part for part in thing.__reduce_ex__(2)[1:3] if part is not None]
    except Exception:  # It cannot be copied, like a lock or a device.
        return None


def unwrapped(member: Any) -> Any:
    """Flax wraps every method and property of a module, and how is its own affair."""
    if package_of(type(member)) == "flax":
        member = getattr(member, "__dict__", {}).get("wrapped", member)
    while inspect.isfunction(member) and member.__globals__.get("__name__") == "flax.linen.module":
        if not hasattr(member, "__wrapped__"):
            break
        member = member.__wrapped__
    return member


def is_bound(routine: Any) -> bool:
    """Whether it is a method of an object that matters, unlike `random.random` or `math.exp`."""
    owner = getattr(routine, "__self__", None)
    home = sys.modules.get(package_of(routine))
    shared = (getattr(home, "_inst", None), np.random.normal.__self__)  # type: ignore[attr-defined]
    return not (owner is None or inspect.ismodule(owner) or any(owner is one for one in shared))


def is_own_code(thing: Any) -> bool:
    return callable(thing) and (is_own(thing) or isinstance(thing, functools.partial))


def held_by(thing: Any, *, code_only: bool = False, above: tuple[int, ...] = ()) -> Iterator[Any]:
    """The user's code and the plain values within a library's closures, however these nest."""
    inner: list[Any] = []
    if is_own_code(thing):
        yield thing
    elif id(thing) in above or len(above) > _DEEPEST:
        return
    elif inspect.isfunction(thing):
        if _is_public(thing) and not is_own(inspect.unwrap(thing)):
            return
        maker, local, _ = thing.__code__.co_qualname.partition(".<locals>")
        if local and maker in vars(sys.modules.get("jax", sys)) and not code_only:
            yield maker  # `jax.grad(f)` and `jax.vmap(f)` both go by the name of `f`.
        held = closure(thing)
        # Optax's cosine schedule turns this count into a float when it is first called.
        if maker == "cosine_decay_schedule" and float(held.get("decay_steps", 0.5)).is_integer():
            held["decay_steps"] = int(held["decay_steps"])
        inner = [value for _, value in sorted(held.items())]
    elif isinstance(thing, list | tuple | dict):
        inner = list(thing.values() if isinstance(thing, dict) else thing)
    elif isinstance(thing, int | float | str) or hasattr(type(thing), "__array__"):
        if not (code_only or thing is False or (isinstance(thing, str) and " " in thing)):
            yield thing
    elif callable(thing):
        inner = [getattr(thing, "__wrapped__", None)]
    for value in inner:
        yield from held_by(value, code_only=code_only, above=(*above, id(thing)))


def _is_public(function: FunctionType) -> bool:
    """Whether a library offers this very function, however it has decorated it."""
    return getattr(sys.modules.get(function.__module__), function.__name__, None) is function
