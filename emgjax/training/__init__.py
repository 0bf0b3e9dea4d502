"""Fitting models to arrays: no config, no files, no progress bar.

`fit` trains a fleet, with a member for each model, seed and fold. It is built on one member's pure
`init`, `epoch` and `validate`, which you can put `jax.vmap` round yourself.
"""

from emgjax.training._batches import Batches, make_batches
from emgjax.training._devices import Resources, device_per_core
from emgjax.training._epoch import State, epoch, init, validate
from emgjax.training._fit import Fleet, fit, lower, plan, train, try_out
from emgjax.training._history import Epoch, History, Schedule
from emgjax.training._models import Direct, Network
from emgjax.training._predict import predict
from emgjax.training._rates import constant, cosine
from emgjax.training._task import Task
from emgjax.training._trained import Trained
from emgjax.training._watching import Checkpoints

__all__ = [
    "Batches",
    "Checkpoints",
    "Direct",
    "Epoch",
    "Fleet",
    "History",
    "Network",
    "Resources",
    "Schedule",
    "State",
    "Task",
    "Trained",
    "cosine",
    "device_per_core",
    "epoch",
    "fit",
    "init",
    "lower",
    "make_batches",
    "plan",
    "predict",
    "train",
    "try_out",
    "validate",
]
