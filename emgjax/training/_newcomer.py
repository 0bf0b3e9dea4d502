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
    rows, shape = evenly(task.fold.adapt, _MOST_WINDOWS), task.inputs.shape[1:]
    subject = int(task.subject_indices(rows)[0])
    mode = model._mode(shape, subject, train=True, momentum=0.0)
    others = np.array([model._mode(shape, s).domain for s in range(model.subjects) if s != subject])

    def average(path: jax.tree_util.KeyPath, array: np.ndarray) -> np.ndarray:
        array = np.array(array)
        if path[-1].key.startswith("domain_"):
            array[mode.domain] = array[others].mean(0)
        return array

    @jax.jit
    def statistics(variables: Variables, x: jax.Array) -> Variables:
        x, rngs = normalise(variables["normaliser"], x), {"dropout": jax.random.key(0)}
        return dict(model._module.apply(variables, x, mode, rngs=rngs, mutable=["batch_stats"])[1])

    variables = variables | {"params": jax.tree.map_with_path(average, variables["params"])}
    return variables | jax.device_get(statistics(variables, task.inputs[rows]))
