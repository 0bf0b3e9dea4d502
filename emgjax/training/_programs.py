"""A fleet's compiled programs. Each device runs them on its own members, and talks to no other."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from emgjax._common.arrays import select, when
from emgjax._common.errors import UserError
from emgjax._common.xla import least_memory, unoptimised
from emgjax.training._batches import Batches
from emgjax.training._epoch import State, epoch, init, validate
from emgjax.training._models import Network, Variables

BY_MEMBER = PartitionSpec("members")
SHARED = PartitionSpec()
Carry = tuple[State, Variables, Array]
"""The training state, the best weights so far, and their validation loss."""


class Programs(NamedTuple):
    """All arguments but the shared data have a leading axis of members.

    Attributes:
        enter: `(carry, entering, start) -> carry`, with a `first_carry` wherever one is entering.
        epoch: `one_epoch`.
        take: `(tree, places) -> tree`, with an equal number of each device's own places.
    """

    enter: Any
    epoch: Any
    take: Any


@functools.partial(jax.jit, static_argnums=0)
def first_carry(
    shape: tuple[int, ...], model: Network, key: Array, weights: Variables, normaliser: Variables
) -> Carry:
    """For batches of that shape. Any `weights` take the place of fresh ones."""
    key = jax.random.wrap_key_data(key, impl="threefry2x32")
    state = init(model, key, jnp.zeros(shape), normaliser)
    for fresh, name in ((state.params, "params"), (state.stats, "batch_stats")):
        for part, given in weights[name].items():
            shapes = [jax.tree.map(jnp.shape, tree) for tree in (given, fresh["model"].get(part))]
            if shapes[0] != shapes[1]:
                raise UserError(
                    f"`start` does not fit the model: the {name} of its {part} have the shapes "
                    f"{shapes[0]}, and the model's have {shapes[1]}."
                )
        fresh["model"] = {**fresh["model"], **weights[name]}
    return state, _weights(state), jnp.float32(jnp.inf)


def one_epoch(
    data: tuple[Any, Array | None],
    carry: Carry,
    model: Network,
    gain: Array,
    rates: Array,
    train: Batches,
    validation: Batches,
) -> tuple[Carry, tuple[Array, Array, Array]]:
    """Also gives both losses, and whether that on `validation` beat the best by over `gain`."""
    inputs, subjects = data
    state, train_loss = epoch(model, carry[0], inputs, train, rates=rates, subjects=subjects)
    validation_loss = validate(model, state, inputs, validation, subjects=subjects)
    improved = (validation_loss < carry[2] - gain) | (validation.count == 0)
    best = select(improved, (_weights(state), validation_loss), carry[1:])
    return (state, *best), (train_loss, validation_loss, improved)


@functools.lru_cache(maxsize=8)
def programs(
    mesh: Mesh, per_device: int, shape: tuple[int, ...], even: tuple[bool, ...] = (False, False)
) -> Programs:
    """Sharded across the devices, with `vmap` over each one's members.

    `even` says whether all members have as many training batches, and as many for validation. Their
    loop then has one trip count, where otherwise every step must mask the members that are done.
    No program overwrites its carry, so the host can read one epoch's while the next is under way.
    """

    def enter(carry: Carry, entering: Array, start: Any) -> Carry:
        # Outside a loop JAX drops what `init` traces and never uses, so this compiles sooner.
        if per_device == 1:
            return when(entering[0], lambda: _alone(first_carry(shape, *_at(start, 0))), carry)

        def one(place: Array, carry: Carry) -> Carry:
            new = first_carry(shape, *_at(start, place))
            return jax.tree.map(lambda every, own: every.at[place].set(own), carry, new)

        places = jnp.flatnonzero(entering, size=per_device)
        return lax.fori_loop(0, entering.sum(), lambda n, carry: one(places[n], carry), carry)

    def epochs(data: Any, *stacked: Any) -> Any:
        of_member = functools.partial(one_epoch, data)
        if per_device == 1:
            return _alone(of_member(*_at(stacked, 0)))
        batches = [
            each._replace(count=each.count.max()) if shared else each
            for each, shared in zip(stacked[4:], even, strict=True)
        ]
        axes = [Batches(None if shared else 0, 0, 0, 0) for shared in even]
        return jax.vmap(of_member, (0, 0, 0, 0, *axes))(*stacked[:4], *batches)

    def spread(function: Callable[..., Any], specs: Any = BY_MEMBER, **options: Any) -> Any:
        own = jax.shard_map(
            function, mesh=mesh, in_specs=specs, out_specs=BY_MEMBER, check_vma=False
        )
        # With these, a call takes NumPy's arrays as they are, which is quicker than `device_put`.
        shardings = jax.tree.map(functools.partial(NamedSharding, mesh), specs)
        return jax.jit(own, in_shardings=shardings, **options)

    on_cpu = mesh.devices.flat[0].platform == "cpu"
    # Optimising the random number generators takes ten times as long as running them unoptimised.
    brief, lasting = (unoptimised(), least_memory()) if on_cpu else ({}, {})
    return Programs(
        spread(enter, compiler_options=brief),
        spread(epochs, (SHARED, *[BY_MEMBER] * 6), compiler_options=lasting),
        spread(_at, compiler_options=brief),
    )


def _at(tree: Any, place: Array | int) -> Any:
    return jax.tree.map(lambda leaf: leaf[place], tree)


def _alone(tree: Any) -> Any:
    """One member's arrays as a stack of one."""
    return jax.tree.map(lambda leaf: leaf[None], tree)


def _weights(state: State) -> Variables:
    return {"params": state.params["model"], "batch_stats": state.stats["model"]}
