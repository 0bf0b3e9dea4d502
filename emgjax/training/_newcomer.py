"""A batch norm for a person whom a network has never seen."""

import dataclasses

import jax
import numpy as np

from emgjax._common.rows import evenly
from emgjax.signal import normalise
from emgjax.training._models import Network, Variables
from emgjax.training._task import Task

_MOST_WINDOWS = 2048


def with_newcomer(task: Task, model: Network, variables: Variables) -> Variables:
    """Statistics from the fold's unlabelled `adapt` rows, and the others' mean scale and shift."""
    if not (len(task.fold.adapt) and model.subject_norm):
        return variables
    model = dataclasses.replace(model, precision="float32")
    rows = evenly(task.fold.adapt, _MOST_WINDOWS)
    shape = task.inputs.shape[1:]
    subject = int(task.subject_indices(rows)[0])
    domain = model._mode(shape, subject).domain
    others = np.array([model._mode(shape, s).domain for s in range(model.subjects) if s != subject])

    def average(path: jax.tree_util.KeyPath, array: np.ndarray) -> np.ndarray:
        array = np.array(array)
        if path[-1].key.startswith("domain_"):
            array[domain] = array[others].mean(0)
        return array

    variables = variables | {"params": jax.tree.map_with_path(average, variables["params"])}
    return variables | jax.device_get(_statistics(model, variables, task.inputs[rows], subject))


@jax.jit
def _statistics(model: Network, variables: Variables, x: jax.Array, subject: int) -> Variables:
    mode = model._mode(x.shape[1:], subject, train=True, momentum=0.0)
    x = normalise(variables["normaliser"], x)
    rngs = {"dropout": jax.random.key(0)}
    return dict(model._module.apply(variables, x, mode, rngs=rngs, mutable=["batch_stats"])[1])
