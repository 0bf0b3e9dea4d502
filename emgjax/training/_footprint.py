"""The shapes of one member, and an estimate of the memory that training it takes."""

from typing import Any

import jax
import numpy as np

from emgjax._common.parts import ability
from emgjax.training._models import Network, Variables
from emgjax.training._place import network_of, start_of
from emgjax.training._programs import first_carry
from emgjax.training._rates import constant, rates_of
from emgjax.training._stack import batch_shape
from emgjax.training._task import Task

# Copies of a batch's inputs, of its feature maps, of its dense layers' outputs, and of the weights.
# An accelerator's are fitted to what the TPU compiler reports (benchmarks/tpu.py), with the
# state of the two epochs that may be under way. On a CPU a block also keeps its transformed tiles,
# and a weight has a transform and copies on the host.
_COPIES_ON_ACCELERATOR = 13.5, 4.2, 2, 12.3
_COPIES_ON_CPU = 10, 10, 10, 38


def shapes(task: Task) -> Variables:
    """The shapes of the task's variables. Tracing them finds any part that does not fit."""
    if task.schedule.rate_at is not constant:
        rates_of(task.schedule.rate_at, task.schedule.max_epochs, learning_rate=1e-3)
    start = start_of(task, task.fold.train[:2])
    return first_carry.eval_shape(batch_shape(task), *start)[1] | {"normaliser": start[-1]}


def member_bytes(task: Task, platform: str) -> float:
    model = network_of(task)
    variables = shapes(task)
    size = task.schedule.batch_size
    x = jax.ShapeDtypeStruct(batch_shape(task), np.float32)
    layers = _activations.eval_shape(model, variables, x)
    maps, dense = ([y for y in layers if (y.shape[0] == 1) == flat] for flat in (False, True))
    copies = _COPIES_ON_CPU if platform == "cpu" else _COPIES_ON_ACCELERATOR
    each = float(np.dot(copies, [_bytes(part) for part in (x, maps, dense, variables)]))
    # Mining compares all triples, which only a TPU's compiler is known never to write out.
    mines = ability(model.loss.objective, "mine", False) and platform != "tpu"
    passes = len(model._game(x.shape[1:]).players)
    return passes * each + mines * (size // model.scores_every(size)) ** 3


@jax.jit
def _activations(model: Network, variables: Variables, x: jax.Array) -> list[jax.Array]:
    kept = []
    model.apply(variables, x, tap=lambda y: (kept.append(y), y)[1])  # type: ignore
    return kept


def _bytes(tree: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))
