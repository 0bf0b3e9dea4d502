"""Which way each move of a GAN game pushes. Networks are stand-ins with a few numbers each."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from emgjax import Batch, Outputs, encoders, losses
from emgjax.losses._adversarial import Examples, Player, Turn

REAL, FAKE = 2.0, 0.5
POINTS = np.array([[1.0], [-1.0]], np.float32)
GAMES = ("arpl_cs", "akpf_cs", "dias")


class Generator(nn.Module):
    """Every fake has the one value `fake`."""

    @nn.compact
    def __call__(self, noise, mode):
        return jnp.full((len(noise), 1), self.param("fake", lambda _: FAKE))


class Discriminator(nn.Module):
    """It judges real and fake windows by a number each: their log-odds of being real."""

    @nn.compact
    def __call__(self, x, mode):
        on_real, on_fake = (self.param(name, lambda _: 0.0) for name in ("on_real", "on_fake"))
        slope = self.param("slope", lambda _: 0.0)
        return jnp.where(x[:, 0] == REAL, on_real, on_fake + slope * x[:, 0])


class Model(nn.Module):
    """The embedding is the input times a gain, one per batch-norm set.

    Two classes lie at 1 and -1, so 0 is where it is undecided, and the prototypes' centre.
    """

    @nn.compact
    def __call__(self, x, mode):
        z = x * self.param("gains", lambda _: jnp.ones(2))[mode.domain]
        for _ in range(2):
            z = mode.tap(z[None, :, None])[0, :, 0]
        logits = self.param("sharpness", lambda _: 1.0) * z @ POINTS.T
        return Outputs(z, logits, prototypes=POINTS, reciprocals=POINTS, radius=jnp.ones(()))


def descent(name, move, changed=None, objective=lambda turn, outputs: 0.0, **settings):
    """The way in which a move sends its player's numbers, by default without a supervised loss."""
    game = losses.get(name).game(Model(), (1, 1, 1), **settings)
    modules = {"generator": Generator, "discriminator": Discriminator}
    modules |= {"model": Model, "copycat": Model}
    players = {player: Player(module()) for player, module in modules.items()}
    game, x = dataclasses.replace(game, players=players), jnp.full((3, 1), REAL)
    params = {
        player: module().init(jax.random.key(0), x, encoders.Mode())["params"]
        | (changed or {}).get(player, {})
        for player, module in modules.items()
    }
    source, (player,) = Examples(x, jnp.ones(3, bool), 0), game.moves[move].players

    def cost(own):
        state = params | {player: own}, {name: {} for name in params}, jax.random.key(0)
        turn = Turn(game, objective, encoders.Mode(), source, source, Batch([0] * 3), *state)
        return game.moves[move].cost(turn)

    return player, jax.tree.map(lambda slope: -slope, jax.jit(jax.grad(cost))(params[player]))


@pytest.mark.parametrize("name", GAMES)
def test_the_discriminator_learns_to_believe_the_real_and_doubt_the_fake(name):
    player, step = descent(name, 0)
    assert player == "discriminator" and step["on_real"] > 0 > step["on_fake"]


@pytest.mark.parametrize("slope", [-1.0, 1.0])
@pytest.mark.parametrize("name", GAMES)
def test_the_generator_moves_to_where_it_is_believed(name, slope):
    player, step = descent(name, 1, {"discriminator": {"slope": slope}}, fake_weight=0.0)
    assert player == "generator" and np.sign(step["fake"]) == slope


@pytest.mark.parametrize(("name", "outwards"), [("arpl_cs", -1), ("akpf_cs", 1), ("dias", 1)])
def test_the_generator_seeks_doubt_in_arpl_distance_in_akpf_and_sureness_in_dias(name, outwards):
    player, step = descent(name, 1)
    assert player == "generator" and np.sign(step["fake"]) == outwards


@pytest.mark.parametrize(("name", "outwards"), [("arpl_cs", -1), ("akpf_cs", 1), ("dias", -1)])
def test_the_model_doubts_or_expels_fakes_through_its_second_batch_norm(name, outwards):
    player, step = descent(name, 2)
    assert player == "model" and np.sign(step["gains"]).tolist() == [0, outwards]


def test_the_copycat_imitates_the_model_and_learns_the_labels():
    def step(gain):
        player, found = descent("dias", 3, {"copycat": {"gains": jnp.full(2, gain)}})
        assert player == "copycat"
        return found["gains"][0]

    # Above the model's gain of 1 the two terms pull apart, and imitation is the stronger.
    assert step(3.0) < 0 < step(0.5)
    # The imitation term's slope is REAL on either side. The rest is the labels'.
    assert step(0.5) > REAL


def test_the_model_doubts_the_copycats_embedding():
    player, step = descent("dias", 4)
    assert player == "model" and step["gains"][0] < 0


@pytest.mark.parametrize(("gain", "sharper"), [(0.1, 1), (1.0, -1)])
def test_the_model_learns_to_be_half_sure_of_the_copycats_maps(gain, sharper):
    # The goal is a posterior of 0.75. These gains give 0.60 and 0.98.
    changed = {"copycat": {"gains": jnp.full(2, gain)}, "model": {"gains": jnp.zeros(2)}}
    assert np.sign(descent("dias", 4, changed)[1]["sharpness"]) == sharper


@pytest.mark.parametrize("move", [2, -1])
@pytest.mark.parametrize("name", GAMES)
def test_each_move_of_the_model_learns_the_labels(name, move):
    def objective(turn, outputs):
        return losses.cross_entropy(outputs, turn.batch)

    player, step = descent(name, move, objective=objective, fake_weight=0.0)
    assert player == "model" and step["sharpness"] > 0
