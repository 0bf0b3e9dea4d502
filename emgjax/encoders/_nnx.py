"""An NNX module as a Linen one, so that one trainer serves both."""

import functools
import inspect
from typing import Any, ClassVar

import flax.linen as nn
import jax
from flax import nnx
from jax import Array

from emgjax._common.errors import UserError
from emgjax._common.rows import as_inputs
from emgjax.encoders._layers import INFERENCE, Mode

_COLLECTIONS = "params", "batch_stats"


class _Wrapper(nn.Module):
    """The module is built anew in each call, and the compiler drops its unused initial weights.

    Its random streams therefore come from that call's key, and none is carried between steps.
    """

    _nnx: ClassVar[Any]

    @nn.compact
    def __call__(self, x: Array, mode: Mode = INFERENCE) -> Array:
        x = as_inputs(x)
        module = self._built(x.shape[1:], mode)
        stored = {
            collection: self.variable(collection, "nnx", lambda arrays=arrays: arrays)
            for collection, arrays in _arrays(module).items()
            if arrays
        }
        _put(module, {path: a for held in stored.values() for path, a in held.value.items()})
        (module.train if mode.train else module.eval)()
        embedding = module(x)
        if mode.train and "batch_stats" in stored and not self.is_initializing():
            stored["batch_stats"].value = _arrays(module)["batch_stats"]
        return embedding

    def _built(self, shape: tuple[int, ...], mode: Mode) -> Any:
        key = jax.random.key(0)
        if self.is_initializing() or mode.train:
            key = self.make_rng("params" if self.is_initializing() else "dropout")
        kind = type(self)._nnx
        settings = {name: getattr(self, name) for name in _settings(kind)}
        return kind(shape, rngs=nnx.Rngs(key), **settings)


@functools.cache
def as_linen(kind: type[nnx.Module]) -> type[nn.Module]:
    """A class of the same name, whose fields are the further arguments of `kind`."""
    parameters = inspect.signature(kind.__init__).parameters
    if "rngs" not in parameters or list(parameters).index("rngs") < 2:
        raise UserError(
            f"An NNX encoder is built as {kind.__name__}(shape, *, rngs, **settings), where shape "
            "is one input's (rows, columns, depth). Give its __init__ those arguments."
        )
    settings = _settings(kind)
    defaults = {name: p.default for name, p in settings.items() if p.default is not p.empty}
    types = {name: type(value) if value is not None else Any for name, value in defaults.items()}
    types |= {name: Any for name in settings.keys() - defaults.keys()}
    members = defaults | {"__annotations__": types, "_nnx": kind}
    return type(kind.__name__, (_Wrapper,), members, kw_only=True)


def _settings(kind: type) -> dict[str, inspect.Parameter]:
    _, _, *others = inspect.signature(kind.__init__).parameters.values()  # type: ignore[misc]
    return {p.name: p for p in others if p.name != "rngs" and "VAR" not in p.kind.name}


def _name(path: tuple[Any, ...]) -> str:
    return ":".join(map(str, path))


def _arrays(module: nnx.Module) -> dict[str, dict[str, Any]]:
    """By Linen's collection and then by path. All that is neither trained nor random is a stat."""
    _, *states = nnx.state(module, nnx.RngState, nnx.Param, ...)
    return {
        collection: {_name(path): a for path, a in nnx.to_flat_state(nnx.as_pure(state))}
        for collection, state in zip(_COLLECTIONS, states, strict=True)
    }


def _put(module: nnx.Module, arrays: dict[str, Any]) -> None:
    paths = (path for path, _ in nnx.to_flat_state(nnx.state(module, nnx.Not(nnx.RngState))))
    values = {path: jax.numpy.asarray(arrays[_name(path)]) for path in paths}
    nnx.update(module, nnx.from_flat_state(values))
