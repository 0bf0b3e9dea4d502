"""The one trainer: `fit` for arrays, and `train` for tasks, which the runner calls too."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from emgjax._common.errors import UserError, log_warning
from emgjax._common.rows import as_inputs
from emgjax.losses import Outputs
from emgjax.protocols import Fold, Windows, steady_only
from emgjax.signal import Overlapping
from emgjax.training import _direct, _fleet
from emgjax.training._devices import Layout, Resources
from emgjax.training._history import Epoch, Schedule
from emgjax.training._models import Direct, Model, Network, Variables
from emgjax.training._task import Task
from emgjax.training._trained import Trained
from emgjax.training._watching import Checkpoints, Watch

# Each kind of model has a module with `train` and `shapes`.
_FITTERS: dict[type, Any] = {Direct: _direct, Network: _fleet}


class Fleet(tuple[Trained, ...]):
    """What `fit` gives: its members in order, and their results stacked along a first axis.

    >>> import numpy as np
    >>> from emgjax import encoders, protocols, training
    >>> labels = np.arange(60) % 2
    >>> x = np.random.default_rng(0).normal(4 * labels, size=(3, 60)).T
    >>> folds = protocols.loocv(protocols.Windows.from_arrays(labels, np.arange(60) // 20))
    >>> fleet = training.fit(training.Direct("lda"), x, labels, folds)
    >>> len(fleet), fleet.variables["params"]["input_means"].shape
    (2, (2, 2, 3))
    """

    @property
    def variables(self) -> Variables:
        """Every array with a leading axis of members, ready for `jax.vmap(model.apply)`."""
        trees = [member.variables for member in self]
        if len({repr(jax.tree.map(np.shape, tree)) for tree in trees}) > 1:
            raise UserError("These members differ in shape. Take `fleet[i].variables` of each.")
        return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)

    @property
    def history(self) -> dict[str, np.ndarray]:
        """`train_loss` and `validation_loss` as (members, epochs), NaN once a member has stopped.

        `best_epoch`, `failed` and `seconds` are (members,).
        """
        histories = [vars(member.history) for member in self]
        epochs = max(member.history.epochs for member in self)
        return {
            name: np.array([own[name] + [np.nan] * (epochs - len(own[name])) for own in histories])
            for name in ("train_loss", "validation_loss")
        } | {
            name: np.array([own[name] for own in histories])
            for name in ("best_epoch", "failed", "seconds")
        }


def fit(
    model: Model | Mapping[str, Model],
    inputs: ArrayLike | Overlapping,
    labels: ArrayLike | Windows,
    folds: Fold | Iterable[Fold],
    schedule: Schedule | None = None,
    *,
    seeds: int | Iterable[int] = 0,
    normalise: str = "scale",
    resources: Resources | None = None,
    on_epoch: Callable[[Epoch], object] | None = None,
    labelling: Callable[[Windows, np.ndarray], np.ndarray] = steady_only,
    start: Variables | None = None,
) -> Fleet:
    """Trains a member for each model, seed and fold, in that order, as many at once as fit.

    Nothing is read or written. A member that diverges is marked as failed, and the others go on.

    Args:
        model: a `Network` or a `Direct`, or several by name.
        inputs: (windows, rows, columns, depth), (windows, channels, depth) or (windows, depth).
        labels: (windows,) numbers or words. Give the whole table if subjects or repetitions
            matter: for batch norm per subject, a domain adversary, or cross-fitting.
        folds: from a protocol, or your own.
        seeds: a member's randomness follows from its seed, test subjects and fold's name alone.
        normalise: each member fits this kind of normaliser to its training windows.
            `signal.get(name).normalise` is the one that suits a transform.
        on_epoch: is called for each network after each of its epochs.
        labelling, start: as in `Task`.

    >>> import numpy as np
    >>> from emgjax import encoders, protocols, training
    >>> labels = np.arange(60) % 2
    >>> x = np.random.default_rng(0).normal(4 * labels, size=(3, 60)).T
    >>> folds = protocols.loocv(protocols.Windows.from_arrays(labels, np.arange(60) // 20))
    >>> model = training.Network(encoders.MLP(hidden=(8,), embedding=4), "triplet")
    >>> fleet = training.fit(model, x, labels, folds, training.Schedule(max_epochs=3), seeds=(0, 1))
    >>> fleet.history["train_loss"].shape
    (4, 3)
    """
    models = model if isinstance(model, Mapping) else {"model": model}
    if not all(type(one) in _FITTERS for one in models.values()):
        raise UserError("A model is `training.Network(encoder, loss)` or `training.Direct(name)`.")
    if not isinstance(inputs, Overlapping):
        inputs = as_inputs(np.asarray(inputs, np.float32))
    if not all(np.isfinite(array).all() for array in jax.tree.leaves(inputs)):
        raise UserError("The inputs hold NaN or infinite values. Leave those windows out.")
    windows = labels if isinstance(labels, Windows) else Windows.from_arrays(labels)
    folds = [folds] if isinstance(folds, Fold) else list(folds)
    seeds = list(seeds) if isinstance(seeds, Iterable) else [seeds]
    schedule = schedule or Schedule()
    tasks = [
        Task(one, inputs, windows, fold, int(seed), schedule, normalise, name, labelling, start)
        for name, one in models.items()
        for seed in seeds
        for fold in folds
    ]
    if not tasks:
        raise UserError("There is nothing to train: give a model, a fold and a seed.")
    members = {member.task: member for member in train(tasks, resources, on_epoch=on_epoch)}
    return Fleet(members[task] for task in tasks)


def train(
    tasks: Sequence[Task],
    resources: Resources | None = None,
    *,
    on_epoch: Callable[[Epoch], object] | None = None,
    checkpoints: Checkpoints | None = None,
    stop: threading.Event | None = None,
) -> Iterator[Trained]:
    """Trains any mixture of tasks, and yields each as it finishes. None is kept after that.

    Once `stop` is set, it saves to `checkpoints` at the end of the epoch, and returns.

    >>> import numpy as np
    >>> from emgjax import encoders, protocols, training
    >>> labels = np.arange(60) % 2
    >>> x = np.random.default_rng(0).normal(4 * labels, size=(3, 60)).T
    >>> windows, x = protocols.Windows.from_arrays(labels, np.arange(60) // 20), x[:, None, None]
    >>> tasks = [training.Task(training.Direct(), x, windows, f) for f in protocols.loocv(windows)]
    >>> [member.task.name for member in training.train(tasks)]
    ['1.1.seed0', '1.2.seed0']
    """
    watch = Watch(on_epoch, checkpoints, stop or threading.Event())
    for kind, fitter in _FITTERS.items():
        own = [task for task in tasks if type(task.model) is kind]
        for task, variables, history, *seen in fitter.train(own, resources or Resources(), watch):
            history.failed |= not all(np.isfinite(a).all() for a in jax.tree.leaves(variables))
            if history.failed:
                log_warning(f"{task.method}, member {task.name}, diverged and counts as failed.")
            yield Trained(task, variables, history)._having(*seen)


def plan(
    tasks: Sequence[Task], resources: Resources | None = None, devices: Sequence[Any] | None = None
) -> list[tuple[list[Task], Layout]]:
    """The networks among `tasks`, in the groups that `train` compiles, without training them.

    Each has a layout with `devices`, `per_device` and estimated `memory` in bytes. It refuses what
    would not fit. `devices` stand in for the local ones, as those of a TPU topology can.

    >>> import numpy as np
    >>> from emgjax import encoders, protocols, training
    >>> labels = np.arange(60) % 2
    >>> x = np.random.default_rng(0).normal(4 * labels, size=(3, 60)).T
    >>> windows, x = protocols.Windows.from_arrays(labels, np.arange(60) // 20), x[:, None, None]
    >>> model = training.Network(encoders.Flat())
    >>> tasks = [training.Task(model, x, windows, fold) for fold in protocols.loocv(windows)]
    >>> [len(group) for group, layout in training.plan(tasks)]
    [2]
    """
    networks = [task for task in tasks if isinstance(task.model, Network)]
    return _fleet.plan(networks, resources or Resources(), devices)


def lower(tasks: Sequence[Task], layout: Layout, devices: Sequence[Any]) -> dict[str, Any]:
    """The programs that `train` runs for one group of `plan`, by name and ready to `compile`.

    >>> import jax, numpy as np
    >>> from emgjax import encoders, protocols, training
    >>> windows = protocols.Windows.from_arrays(np.arange(60) % 2, np.arange(60) // 20)
    >>> model, (fold,) = training.Network(encoders.Flat()), protocols.holdout(windows)
    >>> (group,) = training.plan([training.Task(model, np.zeros((60, 1, 1, 3)), windows, fold)])
    >>> list(training.lower(*group, jax.devices()))
    ['initialise', 'epoch', 'score']
    """
    return _fleet.lower(tasks, layout, devices)


def try_out(task: Task) -> Outputs:
    """The shapes of one window's outputs, found in a moment. It raises what training would.

    >>> import numpy as np
    >>> from emgjax import encoders, protocols, training
    >>> labels = np.arange(60) % 2
    >>> x = np.random.default_rng(0).normal(4 * labels, size=(3, 60)).T
    >>> windows, x = protocols.Windows.from_arrays(labels, np.arange(60) // 20), x[:, None, None]
    >>> model, (fold,) = training.Network(encoders.MLP()), protocols.holdout(windows)
    >>> training.try_out(training.Task(model, x, windows, fold)).embedding.shape
    (1, 64)
    """
    variables = _FITTERS[type(task.model)].shapes(task)
    if not jax.tree.leaves(variables["params"]):
        raise UserError(
            "The encoder has no weights and the loss, like triplet, has no head, so there is "
            "nothing to train. Choose an encoder, such as 'mlp'."
        )
    x = jax.ShapeDtypeStruct((1, *task.inputs.shape[1:]), np.float32)
    if task.model.stacks:  # The variants of a sweep then share one trace.
        return _applied.eval_shape(task.model, variables, x)
    return jax.eval_shape(task.model.apply, variables, x)


@jax.jit
def _applied(model: Network, variables: Variables, x: Any) -> Outputs:
    return model.apply(variables, x)
