"""Runs that finish, but whose scores should not be believed."""

import flax.linen as nn
import numpy as np
import pytest
import toy

import emgjax

TINY = {"encoder.name": "mlp", "encoder.hidden": (8,), "protocol.name": "holdout"}


class Constant(nn.Module):
    @nn.compact
    def __call__(self, x, train):
        return 0 * nn.Dense(4)(x.reshape(len(x), -1)) + 1


def warned(monkeypatch, folder, config, overrides=(), report=False, **data):
    said = []
    monkeypatch.setattr("emgjax.experiment.runner.log_warning", said.append)
    config = emgjax.get_config(config, dict(overrides))
    return emgjax.run(config, folder, data=toy.dataset((1,), **data), report=report), said


@pytest.mark.usefixtures("empty_figures")
def test_a_collapse_is_said_in_the_terminal_and_the_report_and_accepts_nothing(
    monkeypatch, tmp_path
):
    overrides = {"encoder.name": Constant, "protocol.name": "holdout", "train.max_epochs": 2}
    run, said = warned(monkeypatch, tmp_path, "sdcnn", overrides, report=True)
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in ("sdcnn has collapsed for subject 1", "sdcnn is near chance for subject 1"):
        assert words in page and any(words in warning for warning in said)
    assert not run.predictions()[0].accepted.any()


def test_noise_is_near_chance_and_a_sound_run_gives_no_warning(monkeypatch, tmp_path):
    def noise(signal, labels, repetition):
        return np.random.default_rng(repetition).normal(size=signal.shape)

    (said,) = warned(monkeypatch, tmp_path / "noise", "lda", edit=noise)[1]
    assert "near chance" in said and not warned(monkeypatch, tmp_path / "sound", "lda")[1]


@pytest.mark.parametrize(("epochs", "expected"), [(3, True), (60, False)])
def test_a_network_that_was_cut_short_is_still_learning(monkeypatch, tmp_path, epochs, expected):
    overrides = TINY | {"train.max_epochs": epochs, "train.learning_rate": 0.03}
    overrides |= {"train.norm_momentum": 0.1, "encoder.dropout": 0.0}
    said = warned(monkeypatch, tmp_path, "dcnn", overrides)[1]
    assert any("still learning" in warning for warning in said) == expected


def test_two_subjects_with_the_same_signal_are_named(tmp_path):
    signal, labels = zip(*(toy.trial(1, n) for n in (1, 2, 3)), strict=True)
    recordings = [
        emgjax.recording_from_arrays(np.concatenate(signal), np.concatenate(labels), subject=name)
        for name in ("ada", "bea")
    ]
    data = emgjax.dataset_from_recordings(recordings, rate=toy.RATE)
    emgjax.run("lda", tmp_path, data=data, report=False)
    assert "ada and bea have the same signal" in (tmp_path / "config.json").read_text("utf-8")
