"""Every encoder, loss and scorer works with every other, or is refused by name."""

import functools

import jax
import numpy as np
import pytest
import toy

import emgjax
from emgjax import training
from emgjax.config.parts import PARTS
from emgjax.config.stored import resolve_all
from emgjax.experiment.plan import make_plan
from emgjax.training._place import start_of
from emgjax.training._programs import first_carry
from emgjax.training._stack import batch_shape

ENCODERS = {
    "grid_cnn": {"maps": (3, 3), "kernels": (3, 3)},
    "image_cnn": {"maps": (3, 3), "dense": 8},
    "spectrum_cnn": {"maps": (3, 3)},
    "resnet_lstm": {"maps": (3, 4), "lstm": 4, "embedding": 8},
    "temporal_cnn": {"maps": (3, 3), "first_kernel": 3, "kernel": 3},
    "causal": {"width": 8, "dilations": (1, 2)},
    "mlp": {"hidden": (16,), "embedding": 8, "dropout": 0.0},
    "none": {},
}
DIRECT = ("lda", "svm")
NEEDS = {"evidence": {"evidential"}, "logits": set(PARTS["loss"]) - {"triplet"}}
NEEDS["prototypes"] = {"center", "faem_opl", "akpf", "akpf_cs", "lda"}
dataset = functools.cache(lambda: toy.dataset((1,)))


def config(encoder, loss, overrides=()):
    settings = {
        "encoder": {"name": encoder, **ENCODERS[encoder]},
        "loss": {"name": loss} | ({"gan_maps": 2} if loss.endswith(("_cs", "dias")) else {}),
        "protocol": {
            "name": "open_set",
            "known": ("rest", "fist", "open"),
            "background": ("pinch",),
        },
        "train.batch_size": 32,
        "train.piece_windows": 8 if encoder == "causal" else None,
    }
    if (encoder, loss) == ("mlp", "dias"):  # It imitates the outputs of two blocks.
        settings["encoder"]["hidden"] = (16, 16)
    return emgjax.get_config(None, settings | dict(overrides))


def task_of(settings):
    return make_plan(resolve_all(settings), dataset()).members[0].task


def test_the_tables_here_are_complete():
    assert ENCODERS.keys() == PARTS["encoder"].keys()


@pytest.mark.parametrize("loss", PARTS["loss"])
@pytest.mark.parametrize("encoder", ENCODERS)
def test_every_pairing_traces_a_step_or_is_refused(encoder, loss):
    refused = (
        encoder != "none" if loss in DIRECT else encoder == "none" and loss in ("triplet", "dias")
    )
    if refused:
        with pytest.raises(emgjax.UserError, match=loss):
            task_of(config(encoder, loss))
        return
    task = task_of(config(encoder, loss))
    if loss in DIRECT:
        assert isinstance(task.model, training.Direct)
        return
    # Planning has traced `training.init` for these arguments already.
    state, *_ = first_carry.eval_shape(batch_shape(task), *start_of(task, task.fold.train[:2]))
    rows = np.r_[task.fold.train, task.fold.background]
    batches = training.make_batches(task.class_indices(rows), rows, batch_size=32, steps=8)

    def step(model, state):
        after, _ = training.epoch(model, state, task.inputs, batches)
        return after, training.validate(model, after, task.inputs, batches)

    after, _ = jax.eval_shape(step, task.model, state)
    assert jax.tree.map(np.shape, after) == jax.tree.map(np.shape, state)


@pytest.mark.parametrize("loss", PARTS["loss"])
def test_each_loss_learns_and_each_scorer_scores_it_or_is_refused(loss, tmp_path):
    encoder, usable = "none" if loss in DIRECT else "mlp", []
    for scorer in PARTS["scorer"]:
        settings = config(encoder, loss, {"scorers": scorer})
        if all(loss in NEEDS[need] for need in resolve_all(settings)[0].scorers[0].made.needs):
            usable.append(scorer)
        else:
            with pytest.raises(emgjax.UserError, match=f"{scorer}.*{loss}"):
                task_of(settings)
    own = resolve_all(config(encoder, loss))[0].scorers[0].name
    overrides = {
        "scorers": [own, *usable],
        "scoring.autoencoder": {"hidden": (4,), "epochs": 2},
        "train": {"learning_rate": 0.02, "max_epochs": 25, "patience": None},
    }
    run = emgjax.run(config(encoder, loss, overrides), tmp_path, data=dataset(), report=False)
    for scorer in usable:
        (predictions,) = run.predictions(scorer=scorer)
        assert ((predictions.confidence >= 0) & (predictions.confidence <= 1)).all()
    (predictions,) = run.predictions()
    assert np.mean((predictions.prediction == predictions.label)[predictions.known]) > 0.9
    (history,) = run._folder.trainings(loss)
    assert loss in DIRECT or history.train_loss[-1] < history.train_loss[0]


@pytest.mark.parametrize(
    ("encoder", "inputs"),
    [
        ("grid_cnn", "covariance"),
        ("image_cnn", "features"),
        ("spectrum_cnn", "spectrum"),
        ("resnet_lstm", "raw"),
        ("temporal_cnn", "raw"),
    ],
)
def test_each_encoder_learns(encoder, inputs, tmp_path):
    train = {"learning_rate": 0.02, "max_epochs": 40, "patience": None}
    settings = config(encoder, "cross_entropy", {"inputs.name": inputs, "train": train})
    (predictions,) = emgjax.run(settings, tmp_path, data=dataset(), report=False).predictions()
    assert np.mean((predictions.prediction == predictions.label)[predictions.known]) > 0.8


@pytest.mark.parametrize(
    ("name", "shape", "classes", "count", "width"),
    [("sdcnn", (4, 16, 1), 6, None, 224), ("cnnsc_ae", (12, 8, 3), 7, 538_535, 512)],
)
def test_the_papers_sizes(name, shape, classes, count, width):
    method = resolve_all(emgjax.get_config(name, {"loss.name": "cross_entropy"}))[0]
    model, x = method.model.sized(classes), np.zeros((1, *shape), np.float32)
    variables = jax.eval_shape(lambda: training.init(model, jax.random.key(0), x).variables)
    outputs = jax.eval_shape(model.apply, variables, x)
    assert outputs.embedding.shape == (1, width)
    assert count in (None, sum(leaf.size for leaf in jax.tree.leaves(variables["params"])))
