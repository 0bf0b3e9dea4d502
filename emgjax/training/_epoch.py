"""One member's `init`, `epoch` and `validate`: pure functions, for `jax.jit` and `jax.vmap`."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from emgjax._common.errors import UserError, unknown
from emgjax._common.rows import as_inputs
from emgjax._common.settings import asked_for, taken_by
from emgjax.losses import Batch, Outputs
from emgjax.losses._adversarial import Examples, Move, Turn
from emgjax.signal import normalise
from emgjax.training._batches import BACKGROUND, PADDING, Batches
from emgjax.training._models import Network, Variables

_MOST_TRACED_WINDOWS = 256
_FIRST_VIEW = 1000  # Far from the keys that splitting gives, which go to dropout.


class State(NamedTuple):
    """All that training carries from one epoch to the next.

    Attributes:
        params, stats, optimisers: by network: "model", and any that the loss trains against it.
        normaliser: is applied to every batch.
        key: the member's random key, as raw data.
        epoch: how many are done.

    >>> import jax, numpy as np
    >>> from emgjax import encoders, training
    >>> model = training.Network(encoders.Flat(), classes=2)
    >>> training.init(model, jax.random.key(0), np.zeros((4, 3))).variables["params"].keys()
    dict_keys(['head'])
    """

    params: dict[str, Any]
    stats: dict[str, Any]
    optimisers: dict[str, Any]
    normaliser: dict[str, Any]
    key: Any
    epoch: Any

    @property
    def variables(self) -> Variables:
        """What `Network.apply` takes."""
        model = {"params": self.params["model"], "batch_stats": self.stats["model"]}
        return model | {"normaliser": self.normaliser}


def init(model: Network, key: Array, inputs: Any, normaliser: Variables | None = None) -> State:
    """Fresh weights and optimiser states.

    Args:
        key: from `jax.random.key`. It also seeds dropout in every later epoch.
        inputs: any number of them. Only their shape counts.
        normaliser: from `signal.fit_normaliser`. By default the inputs are taken as they are.

    >>> import jax, numpy as np
    >>> from emgjax import encoders, training
    >>> model, x = training.Network(encoders.Flat(), classes=2), np.zeros((10, 3))
    >>> keys = jax.random.split(jax.random.key(0), 5)
    >>> states = jax.vmap(lambda key: training.init(model, key, x))(keys)
    >>> states.params["model"]["head"]["Dense_0"]["kernel"].shape
    (5, 3, 2)
    """
    size = min(len(inputs), _MOST_TRACED_WINDOWS)
    x = as_inputs(jnp.zeros((size, *inputs.shape[1:])))
    state = State({}, {}, {}, normaliser or {}, jax.random.key_data(key)[:2], jnp.int32(0))
    examples = Examples(x, jnp.ones(size, bool), jnp.array(0), subjects=jnp.zeros(size, int))
    # Playing the game once initialises every player. The compiler drops the computation.
    turn = _turn(model, state, examples, examples, jnp.zeros(size, int), _key(state, 0))
    for move in turn.game.moves:
        if jnp.shape(move.cost(turn)) != ():
            raise UserError("The loss must return one number per batch.")
    optimisers = {name: _optimiser(model, turn, name).init(p) for name, p in turn.params.items()}
    return state._replace(params=turn.params, stats=turn.stats, optimisers=optimisers)


@jax.default_matmul_precision("float32")
def epoch(
    model: Network,
    state: State,
    inputs: Any,
    batches: Batches,
    *,
    rates: Any = None,
    subjects: Any = None,
) -> tuple[State, Array]:
    """A step on each of the batches, as one loop. Returns the new state and the mean loss.

    Args:
        inputs: all the windows (windows, rows, columns, depth), which `batches` index.
        rates: (steps,) each step's learning rate, in place of the model's.
        subjects: (windows,) a number for each window's subject, for a loss that asks for them.

    >>> import jax, numpy as np, optax
    >>> from emgjax import encoders, training
    >>> labels = np.arange(60) % 2
    >>> x, batches = np.eye(2)[labels], training.make_batches(labels, batch_size=10)
    >>> def train(rate):
    ...     model = training.Network(encoders.Flat(), optimiser=optax.sgd(rate), classes=2)
    ...     return training.epoch(model, training.init(model, jax.random.key(0), x), x, batches)
    >>> states, losses = jax.jit(jax.vmap(train))(np.array([0.0, 1.0]))
    >>> bool(losses[1] < losses[0])
    True
    """
    batches = jax.tree.map(jnp.asarray, batches)
    if model.adversary and batches.rows.shape[1] < 2:
        raise UserError("A domain adversary needs batches made with `targets=True`.")

    def step(index: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        state, total = carry
        turn = _turn_at(model, state, inputs, subjects, batches, index, state.epoch + 1)
        rate = None if rates is None else jnp.asarray(rates)[index]
        for move in turn.game.moves:
            state, loss = _play(model, move, turn, state, rate)
        return state, total + loss

    # The trip count is traced, so a member with fewer batches does no work on padding.
    state, total = lax.fori_loop(0, batches.count, step, (state, jnp.zeros(())))
    return state._replace(epoch=state.epoch + 1), total / batches.count


@jax.default_matmul_precision("float32")
def validate(
    model: Network, state: State, inputs: Any, batches: Batches, *, subjects: Any = None
) -> Array:
    """The loss on `batches` without dropout and with running statistics, as a mean over windows.

    The batches are not augmented, unless the loss compares two views of them.

    >>> import jax, numpy as np
    >>> from emgjax import encoders, training
    >>> model, x = training.Network(encoders.Flat(), classes=2), np.zeros((4, 3))
    >>> state = training.init(model, jax.random.key(0), x)
    >>> round(float(training.validate(model, state, x, training.make_batches([0, 1, 0, 1]))), 3)
    0.693
    """
    batches = jax.tree.map(jnp.asarray, batches)

    def check(index: Array, total: Array) -> Array:
        # The same stream in every epoch, so that any views are the same too.
        turn = _turn_at(model, state, inputs, subjects, batches, index, 0, train=False)
        # Any annealing counts as over, so that every epoch is judged by the same objective.
        turn.batch = turn.batch._replace(epoch=jnp.array(1 << 20))
        loss = turn.objective(turn, turn("model", turn.source.inputs))
        return total + loss * turn.source.present.sum()

    total = lax.fori_loop(0, batches.count, check, jnp.zeros(()))
    return total / (batches.label != PADDING).sum()


def _play(
    model: Network, move: Move, turn: Turn, state: State, rate: Array | None
) -> tuple[State, Array]:
    key = turn.next_key()

    def cost(moving: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
        own = dataclasses.replace(
            turn, params=state.params | moving, stats=dict(state.stats), key=key
        )
        return move.cost(own), own.stats

    moving = {name: state.params[name] for name in move.players}
    (loss, stats), gradients = jax.value_and_grad(cost, has_aux=True)(moving)
    params, optimisers = dict(state.params), dict(state.optimisers)
    for name in move.players:
        updates, optimisers[name] = _optimiser(model, turn, name, rate).update(
            gradients[name],
            optimisers[name],
            params[name],
            # Line searches and plateau schedules ask for these.
            value=loss,
            grad=gradients[name],
            value_fn=lambda own, name=name: cost({name: own})[0],
        )
        params[name] = optax.apply_updates(params[name], updates)
    return state._replace(params=params, stats=stats, optimisers=optimisers), loss


def _turn_at(
    model: Network,
    state: State,
    inputs: Any,
    subjects: Any,
    batches: Batches,
    index: Array,
    stream: Array | int,
    *,
    train: bool = True,
) -> Turn:
    rows = batches.rows[index]
    label = batches.label[index]
    inputs = jax.tree.map(jnp.asarray, inputs)

    def examples(side: int, present: Array) -> Examples:
        x = normalise(state.normaliser, inputs[rows[side]])
        domain = jnp.asarray(model._mode(x.shape[1:], batches.subject[index, side]).domain)
        begins = jnp.diff(rows[side], prepend=-2) != 1 if model.causal else None
        whose = None if subjects is None else jnp.asarray(subjects)[rows[side]]
        return Examples(x, present, domain, begins, whose)

    source = examples(0, label != PADDING)
    target = examples(-1, jnp.ones(len(label), bool))
    key = jax.random.fold_in(_key(state, stream), index)
    return _turn(model, state, source, target, label, key, train=train)


def _turn(
    model: Network,
    state: State,
    source: Examples,
    target: Examples,
    label: Array,
    key: Array,
    *,
    train: bool = True,
) -> Turn:
    shape = source.inputs.shape[1:]
    objective = model.loss.objective
    asked = asked_for(objective, given=2)

    def view(number: int, examples: Examples) -> Examples:
        if not (train or "second_view" in asked):
            return examples
        own_key = jax.random.fold_in(key, _FIRST_VIEW + number)
        return examples._replace(inputs=model._augmented(own_key, examples.inputs, examples.begins))

    def further(turn: Turn, name: str) -> Any:
        if name == "second_view":
            return turn("model", view(2, source).inputs, track=False)
        if name not in ("inputs", "subjects"):
            raise unknown("argument of a loss:", name, ("second_view", "inputs", "subjects"))
        if (given := getattr(source, name)) is None:
            raise UserError("This loss asks for subjects, so give `subjects` too.")
        return given

    def cost(turn: Turn, outputs: Outputs) -> Array:
        batch = turn.batch
        if (every := model.scores_every(len(label))) > 1:
            outputs = Outputs(outputs.embedding[::every])
            batch = Batch._make([*(column[::every] for column in batch[:3]), batch.epoch])
        given = {name: further(turn, name) for name in asked}
        return objective(outputs, batch, **given, **taken_by(objective, model.loss_settings))

    mode = model._mode(shape, train=train, mask=source.present, momentum=model.norm_momentum)
    return Turn(
        model._game(shape),
        cost,
        dataclasses.replace(mode, domain=source.domain, begins=source.begins),
        view(0, source),
        view(1, target),
        Batch(jnp.maximum(label, 0), label >= 0, label == BACKGROUND, state.epoch),
        dict(state.params),
        dict(state.stats),
        key,
    )


def _optimiser(
    model: Network, turn: Turn, player: str, rate: Array | None = None
) -> optax.GradientTransformationExtraArgs:
    own = turn.game.players[player].optimiser
    return optax.with_extra_args_support(own or model._make_optimiser(rate))


def _key(state: State, stream: Array | int) -> Array:
    return jax.random.fold_in(jax.random.wrap_key_data(state.key, impl="threefry2x32"), stream)
