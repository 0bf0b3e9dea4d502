"""Centers follow their classes, and runs from before they did go on as they began."""

import json
import signal

import jax
import numpy as np
import pytest
import toy

import emgjax
from emgjax import Batch, Outputs, encoders, training
from emgjax.losses._softmax import followed_centers

pytestmark = pytest.mark.usefixtures("no_report")


def config(overrides=()):
    small = {"protocol.name": "holdout", "train.max_epochs": 3, "compute.checkpoint_seconds": 0}
    return emgjax.get_config("cnnsc", toy.SMALL_CNN | small | dict(overrides))


def test_an_update_by_hand_leaves_out_padding_and_absent_classes():
    outputs = Outputs(np.array([[4.0], [7.0], [99.0]]), prototypes=np.array([[1.0], [5.0]]))
    moved = followed_centers(outputs, Batch([0, 0, 0], np.array([True, True, False])))
    np.testing.assert_allclose(moved, [[1 + 0.5 * (3 + 6) / 3], [5]])


@pytest.mark.parametrize("follow", [True, False])
def test_centers_reach_their_class_means_only_if_they_follow(follow):
    labels = np.arange(90) % 3
    x = 5 * np.eye(3)[labels] + np.random.default_rng(0).normal(0, 0.1, (90, 3))
    model = training.Network(encoders.Flat(), "center", loss_settings={"follow_classes": follow})
    model = model.sized(3)
    state = training.init(model, jax.random.key(0), x)
    state, _ = training.epoch(model, state, x, training.make_batches(labels, batch_size=5))
    centers = model.apply(state.variables, x.reshape(90, 1, 3, 1)).prototypes
    assert np.allclose(centers, 5 * np.eye(3), atol=0.3) == follow


def test_a_stored_recogniser_keeps_the_centers_that_followed(tmp_path):
    settings = config({"scorers": "distance_ratio"})
    run = emgjax.run(settings, tmp_path / "run", data=toy.dataset((1,)))
    recogniser, samples = run.recogniser(), toy.trial(1, 4)[0]
    loaded = emgjax.Recogniser.load(recogniser.save(tmp_path / "stored"))
    confidence = recogniser.classify(samples).confidence
    np.testing.assert_allclose(loaded.classify(samples).confidence, confidence, atol=1e-6)


def test_a_stopped_run_without_the_setting_resumes_and_scores_as_it_began(tmp_path, monkeypatch):
    data, old, said = toy.dataset((1,)), config({"loss.follow_classes": False}), []
    whole = emgjax.run(old, tmp_path / "whole", data=data).results
    with pytest.raises(KeyboardInterrupt):
        emgjax.run(
            old, tmp_path / "run", data=data, on_epoch=lambda _: signal.raise_signal(signal.SIGTERM)
        )
    file = tmp_path / "run" / "config.json"
    stored = json.loads(file.read_text("utf-8"))
    del stored["methods"][0]["settings"]["loss.follow_classes"]
    file.write_text(json.dumps(stored), "utf-8")

    monkeypatch.setattr("emgjax.experiment.folder.begun.log_warning", said.append)
    epochs = []
    for _ in range(2):
        run = emgjax.run(config(), file.parent, data=data, on_epoch=epochs.append)
    assert [epoch.epoch for epoch in epochs] == [2, 3] and run.results.equals(whole)
    assert "follow_classes=False" in said[0]

    file.write_text(json.dumps(stored), "utf-8")
    scored = emgjax.load(file.parent, data=data).score({"scorers": "cosine"})
    assert scored.methods["cnnsc"]["loss.follow_classes"] is False
