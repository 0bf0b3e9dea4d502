"""`train.optimiser`: Optax optimisers as functions of the settings that a sweep can vary."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import optax
from jax import Array

from emgjax._common.errors import UserError, look_up
from emgjax.config.parts import OF_ANY_OPTIMISER


def adam(
    learning_rate: Array, momentum: Array, weight_decay: Array
) -> optax.GradientTransformation:
    return _descend(optax.scale_by_adam(b1=momentum), learning_rate, weight_decay)


def adamw(
    learning_rate: Array, momentum: Array, weight_decay: Array
) -> optax.GradientTransformation:
    return optax.adamw(learning_rate, b1=momentum, weight_decay=weight_decay)


def sgd(learning_rate: Array, momentum: Array, weight_decay: Array) -> optax.GradientTransformation:
    return _descend(optax.trace(momentum), learning_rate, weight_decay)


def adadelta(
    learning_rate: Array, momentum: Array, weight_decay: Array
) -> optax.GradientTransformation:
    return _descend(optax.scale_by_adadelta(rho=0.95, eps=1e-7), learning_rate, weight_decay)


def get(choice: Any) -> Callable[..., optax.GradientTransformation]:
    """The function that makes an optimiser: a shipped one, "optax.NAME", or the user's own."""
    if isinstance(choice, str):
        shipped = {optimiser.__name__: optimiser for optimiser in (adam, adamw, sgd, adadelta)}
        return look_up("optimiser", choice, shipped | in_optax())
    if not takes_a_rate(choice):
        raise UserError(
            "train.optimiser is a name, or a function of `learning_rate` that makes an optimiser: "
            "`optax.lion`, and not `optax.lion(1e-4)`."
        )
    return choice


@functools.cache
def in_optax() -> dict[str, Any]:
    """Its optimisers by names such as "optax.lion", which a run folder can hold."""
    members = inspect.getmembers(optax, inspect.isfunction)
    return {f"optax.{name}": function for name, function in members if takes_a_rate(function)}


def taken_from_train(factory: Callable[..., Any]) -> list[str]:
    """Those of the keys for any optimiser that this one has, unless `partial` has bound them."""
    names = inspect.signature(factory).parameters.keys() - getattr(factory, "keywords", {})
    return [name for name in OF_ANY_OPTIMISER if name in names or name == "learning_rate"]


def takes_a_rate(function: Any) -> bool:
    return callable(function) and "learning_rate" in inspect.signature(function).parameters


def _descend(
    direction: optax.GradientTransformation, learning_rate: Array, weight_decay: Array
) -> optax.GradientTransformation:
    decay = optax.stateless_with_tree_map(lambda gradient, p: gradient + weight_decay * p)
    return optax.chain(decay, direction, optax.scale(-learning_rate))
