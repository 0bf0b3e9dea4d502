"""Settings that a method ignores, or that mean something else than their user may expect."""

import inspect
from collections.abc import Iterator

from emgjax._common.settings import asked_for
from emgjax.config.keys import DEFAULTS
from emgjax.config.method import Method
from emgjax.config.optimisers import taken_from_train


def idle_settings(method: Method) -> Iterator[str]:
    train = method.train
    if method.labels.name != "steady_only" and not train.piece_windows:
        yield (
            f"labels.name={method.labels.name} changes nothing without train.piece_windows. For "
            "takes with rest round the gesture, set data.active_only=True."
        )
    if train.made_up_minutes and not train.piece_windows:
        yield "train.made_up_minutes changes nothing without train.piece_windows."
    if train.piece_windows and train.background_share == 1:
        yield (
            "With train.background_share=1, a network that has background trains on no gesture. "
            "Set a lower share, such as 0.5."
        )
    threshold = method.threshold
    if threshold.rule == "budget" and threshold.target == DEFAULTS["threshold.target"]:
        yield (
            f"threshold.rule=budget takes the default threshold.target, {threshold.target}, as "
            "false activations an hour. Set it to your budget, such as 30."
        )
    if method.model.stacks:
        yield from _of_optimiser(method)
    elif method.in_training["augment"].name != "none":
        yield (
            f"augment.name changes nothing for loss {method.loss.name}, which has no batches. "
            "augment.copies serves any method."
        )


def _of_optimiser(method: Method) -> Iterator[str]:
    train = method.train
    optimiser = method.in_training["optimiser"]
    schedule = method.in_training["schedule"]
    changed = {key for key, value in vars(train).items() if value != DEFAULTS[f"train.{key}"]}
    if "learning_rate" in changed and "learning_rate" not in asked_for(schedule.made, given=1):
        yield "train.learning_rate changes nothing, since your train.schedule gives the rate."
    if optimiser.name == "adamw" and not train.weight_decay:
        yield "With train.weight_decay=0, adamw is plain Adam. Set a decay, such as 0.01."
    parameters = inspect.signature(optimiser.made).parameters
    for key in ("momentum", "weight_decay"):
        value = getattr(train, key)
        if key not in taken_from_train(optimiser.made):
            if key in changed:
                yield f"train.{key} changes nothing, since {optimiser.name} does not take it."
        elif key not in changed:
            default = parameters[key].default
            if default is not inspect.Parameter.empty and (default or 0) != value:
                yield f"{optimiser.name} gets train.{key}={value}, where its default is {default}."
