"""Training several networks against each other, each lowering its own cost on the same batch.

    player  a network with its own parameters and optimiser: "model", "generator", ...
    move    one optimiser step of some players on one cost
    game    the players, and the moves that are made on every batch
    turn    one batch with everyone's parameters: what a move's cost is computed from

Ordinary training is the game with one player, "model", and one move.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import optax
from jax import Array

from emgjax.encoders._layers import Mode
from emgjax.losses._base import Batch, Outputs


class Examples(NamedTuple):
    """Normalised inputs (batch, rows, columns, depth), which are not padding, and their domain."""

    inputs: Array
    present: Array
    domain: Array
    begins: Array | None = None
    subjects: Array | None = None


class Player(NamedTuple):
    """A network called as `module(x, mode)`. Without an optimiser, it trains as the model does."""

    module: nn.Module
    optimiser: optax.GradientTransformation | None = None


class Move(NamedTuple):
    """One optimiser step of `players` on `cost`. The other players stand still."""

    players: tuple[str, ...]
    cost: Callable[["Turn"], Array]


def _supervised(turn: "Turn") -> Array:
    return turn.supervised()


SUPERVISED = Move(("model",), _supervised)


@dataclass(frozen=True)
class Game:
    """The moves made on each batch, in order. The last one's cost is the training loss shown.

    Attributes:
        players: all but "model".
        norm_sets: batch-norm sets per domain. Generated inputs use the second.
        extra_cost: `extra_cost(turn, outputs)` is added to the supervised loss.
        observe: `observe(turn, outputs)` sees the labelled outputs, and may update `turn.stats`.
    """

    moves: tuple[Move, ...] = (SUPERVISED,)
    players: Mapping[str, Player] = field(default_factory=dict)
    norm_sets: int = 1
    extra_cost: Callable[["Turn", Outputs], Array] | None = None
    observe: Callable[["Turn", Outputs], None] | None = None


@dataclass
class Turn:
    """What a move's cost works with. It lives within one trace and collects batch statistics.

    Attributes:
        source: the labelled examples, which `batch` describes.
        target: unlabelled examples of another subject.
        params, stats: by player. A player that has none yet is initialised when first called.
    """

    game: Game
    objective: Callable[["Turn", Outputs], Array]
    mode: Mode
    source: Examples
    target: Examples
    batch: Batch
    params: dict[str, Any]
    stats: dict[str, Any]
    key: Array

    def next_key(self) -> Array:
        self.key, key = jax.random.split(self.key)
        return key

    def __call__(self, player: str, x: Array, *, track: bool = True, **changes: Any) -> Any:
        """Runs a player with these `changes` to the mode. `track` keeps its batch statistics."""
        module, mode = self.game.players[player].module, dataclasses.replace(self.mode, **changes)
        if player not in self.params:
            variables = module.init(self.next_key(), x, Mode(domains=mode.domains))
            self.params[player] = variables.get("params", {})
            self.stats[player] = variables.get("batch_stats", {})
        variables = {"params": self.params[player], "batch_stats": self.stats[player]}
        rngs, mutable = {"dropout": self.next_key()}, ["batch_stats", "memory"]
        result, updated = module.apply(variables, x, mode, rngs=rngs, mutable=mutable)
        if track:
            self.stats[player] = updated["batch_stats"]
        return result

    def supervised(self) -> Array:
        """The loss's objective on the labelled examples."""
        outputs = self("model", self.source.inputs)
        if self.game.observe:
            self.game.observe(self, outputs)
        loss = self.objective(self, outputs)
        return loss + self.game.extra_cost(self, outputs) if self.game.extra_cost else loss
