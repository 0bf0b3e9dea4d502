"""Models' outputs on any number of windows: a stack of members at once, or a stack of one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from emgjax._common import members
from emgjax._common.errors import UserError
from emgjax._common.parts import ability
from emgjax.losses import Outputs
from emgjax.scoring._outputs import as_float64, join, map_windows
from emgjax.signal import normalise_in_batches
from emgjax.training._models import Direct, Model, Variables

# Of each member in a call. A CPU's cache holds few, and an accelerator needs many to be busy.
_WINDOWS_ON_CPU = 256
_WINDOWS_ON_ACCELERATOR = 8192
_WINDOWS_IN_NUMPY = 1024


class Reading(NamedTuple):
    """What one member is applied to.

    Attributes:
        rows: of `inputs`, in time order if the model is causal.
        norms: whose batch norm is used: one index, or one for each row.
        begins: (rows,) `Mode.begins`. By default every window stands alone.
        kept: the places in `rows` whose outputs are kept. By default, all.
    """

    inputs: Any
    rows: np.ndarray
    norms: Any = 0
    begins: np.ndarray | None = None
    kept: np.ndarray | None = None


class Embedded(NamedTuple):
    """A stack's outputs, which are still on the device.

    Attributes:
        batches: each call's outputs, (members, batch, ...).
        places: for each real member, where its kept windows lie in the joined batches.
        memory: a causal model's, after the last batch.
    """

    batches: list[Outputs]
    places: list[np.ndarray]
    memory: Any

    def on_device(self) -> Outputs:
        """(members, windows, ...). The windows are padded, so that few sizes are compiled."""
        width = len(self.batches[0].embedding)
        count = _rounded_up(len(self.batches))
        batches = self.batches + self.batches[-1:] * (count - len(self.batches))
        places = members.padded(self.places, width, room_for(max(map(len, self.places))))
        return members.over_members(_picked, batches, places, vmap=True)

    def on_host(self) -> list[Outputs]:
        """Each member's, as float64 NumPy arrays."""
        each = members.unstack(self.batches, len(self.places))
        return [as_float64(join(*pair)) for pair in zip(each, self.places, strict=True)]


class Models:
    """Members of one kind and shape, with their weights on the device.

    `width` leaves room for more members, so that stacks of any size up to it share a compilation.
    """

    def __init__(
        self,
        models: Sequence[Model],
        variables: Sequence[Variables],
        width: int = 1,
        *,
        vmap: bool = False,
    ) -> None:
        self.width = max(width, len(models))
        self.vmap = vmap or jax.default_backend() != "cpu"
        self._model = models[0]
        with members.where_quickest():
            stacked = members.stack(list(zip(models, variables, strict=True)), self.width)
            self._stacked = jax.tree.map(jnp.asarray, stacked)

    def embed(self, readings: Sequence[Reading], memory: Any = None) -> Embedded:
        """A call for each batch of windows, however many members there are.

        Members whose reading is the same object share it: its windows go to the device once.
        """
        distinct = list({id(reading): reading for reading in readings}.values())
        place_of = {id(reading): place for place, reading in enumerate(distinct)}
        sources = np.resize([place_of[id(reading)] for reading in readings], self.width)
        longest = max(len(reading.rows) for reading in distinct)
        size = _batch_size(self.width, jax.default_backend()) if longest > 1 else 1
        layouts = [_laid_out(reading, size) for reading in distinct]
        count = max(len(layout.rows) for layout in layouts)
        rows, norms, begins, present = (
            members.padded(column, len(distinct), count)
            for column in list(zip(*layouts, strict=True))[:4]
        )
        present = present[sources] & (np.arange(self.width) < len(readings))[:, None, None]
        if memory is None:
            fresh = _start_memory(self._model, distinct[0].inputs.shape[1:])
            memory = members.stack([fresh], self.width)

        batches = []
        for batch in range(count):
            x = np.stack([r.inputs[rows[n, batch]] for n, r in enumerate(distinct)], dtype="f4")
            if len(distinct) < self.width:
                with members.where_quickest():
                    x = _taken(x, sources)
            flags = norms[sources, batch], begins[sources, batch], present[:, batch]
            memory, outputs = members.over_members(
                _advance_if_present, *self._stacked, memory, x, *flags, vmap=self.vmap
            )
            batches.append(outputs)
        return Embedded(batches, [layouts[n].places for n in sources[: len(readings)]], memory)


def predict(
    model: Model,
    variables: Variables,
    inputs: Any,
    rows: np.ndarray | None = None,
    subject: int = 0,
    begins: np.ndarray | None = None,
) -> Outputs:
    """`model.apply` on any number of inputs, as float64 NumPy arrays, which scorers take.

    It fetches and computes a batch at a time, with one compilation whatever their number. `rows`
    chooses among the inputs, and `subject` picks a batch norm. `begins` (rows,) is `Mode.begins`,
    for a causal encoder.

    >>> import jax, numpy as np
    >>> from emgjax import encoders, training
    >>> model, x = training.Network(encoders.Flat(), classes=2), np.zeros((1000, 3))
    >>> variables = training.init(model, jax.random.key(0), x).variables
    >>> training.predict(model, variables, x).logits.shape
    (1000, 2)
    """
    rows = np.arange(len(inputs)) if rows is None else np.asarray(rows)
    return read(model, variables, Reading(inputs, rows, subject, begins))


def read(model: Model, variables: Variables, reading: Reading) -> Outputs:
    """`predict`, for a `Reading`."""
    if not len(reading.rows):
        raise UserError("There are no windows to apply the model to.")
    if not (isinstance(model, Direct) and ability(model.classifier.apply, "take_numpy")):
        return Models([model], [variables]).embed([reading]).on_host()[0]
    # A few products are quicker in NumPy, where every fold's shapes need no compiling.
    parts = []
    for rows in np.array_split(reading.rows, -(-len(reading.rows) // _WINDOWS_IN_NUMPY)):
        x = np.asarray(reading.inputs[rows], np.float32)
        x = normalise_in_batches(variables.get("normaliser", {}), x)
        parts.append(model.classifier.apply(variables["params"], x.reshape(len(x), -1)))
    return as_float64(join(parts))


def lowered_embed(model: Model, variables: Variables, inputs: Any, width: int, device: Any) -> Any:
    """The program of `Models.embed`, for a device that need not be there."""
    there = jax.sharding.SingleDeviceSharding(device)

    def described(leaf: Any) -> jax.ShapeDtypeStruct:
        kind = jax.dtypes.canonicalize_dtype(jnp.result_type(leaf))
        return jax.ShapeDtypeStruct((width, *np.shape(leaf)), kind, sharding=there)

    flags = np.ones(_batch_size(width, device.platform), bool)
    x = jax.ShapeDtypeStruct((len(flags), *inputs.shape[1:]), np.float32)
    arguments = model, variables, _start_memory(model, x.shape[1:]), x, 0, flags, flags
    return members.mapped.lower(_advance_if_present, (), True, *jax.tree.map(described, arguments))


class _Layout(NamedTuple):
    """A reading in batches of one norm each: (batches, size), but for `norms` and `places`."""

    rows: np.ndarray
    norms: np.ndarray
    begins: np.ndarray
    present: np.ndarray
    places: np.ndarray


def _laid_out(reading: Reading, size: int) -> _Layout:
    count = len(reading.rows)
    norms = np.full(count, reading.norms)
    groups = (np.flatnonzero(norms == norm) for norm in np.flatnonzero(np.bincount(norms)))
    slots = np.concatenate([np.append(rows, np.full(-len(rows) % size, -1)) for rows in groups])
    places = np.empty(count, np.int32)
    places[slots[slots >= 0]] = np.flatnonzero(slots >= 0)
    slots = slots.reshape(-1, size)
    begins = np.ones(count, bool) if reading.begins is None else np.asarray(reading.begins)
    kept = places if reading.kept is None else places[reading.kept]
    return _Layout(reading.rows[slots], norms[slots[:, 0]], begins[slots], slots >= 0, kept)


def _batch_size(width: int, platform: str) -> int:
    if platform == "cpu":
        return _WINDOWS_ON_CPU
    return max(_WINDOWS_ON_ACCELERATOR >> (width - 1).bit_length(), _WINDOWS_ON_CPU)


def room_for(windows: int) -> int:
    """How many `Embedded.on_device` pads them to."""
    return _WINDOWS_ON_CPU * _rounded_up(-(-windows // _WINDOWS_ON_CPU))


def _rounded_up(count: int) -> int:
    """To 1, 2, 3, 4, 6, 8, 12, 16 and so on."""
    step = max(1 << (count - 1).bit_length() >> 2, 1)
    return -(-count // step) * step


def _start_memory(model: Any, shape: tuple[int, ...]) -> Any:
    return model.start_memory(shape) if model.causal else {}


@jax.jit
def _advance(
    model: Any, variables: Variables, memory: Any, x: Any, norm: Any, begins: Any, present: Any
) -> tuple[Any, Outputs]:
    if model.causal:
        return model.advance(variables, memory, x, norm, begins=begins, mask=present)
    return memory, model.apply(variables, x, norm)


def _advance_if_present(*arguments: Any) -> tuple[Any, Outputs]:
    """Where members take turns, a place that has no windows costs nothing."""
    blank = jax.tree.map(jnp.zeros_like, _advance.eval_shape(*arguments)[1])
    memory = arguments[2]
    present = arguments[-1]
    return jax.lax.cond(present.any(), lambda: _advance(*arguments), lambda: (memory, blank))


@jax.jit
def _taken(x: Any, sources: Any) -> Any:
    return x[sources]


def _picked(batches: list[Outputs], places: Any) -> Outputs:
    return map_windows(lambda *parts: jnp.concatenate(parts)[places], *batches)
