"""A base that would mislead is refused, and one that is lost is made again. On simulated signal."""

import dataclasses
import shutil

import jax
import numpy as np
import pytest
from streamed import RATE, dataset, run_on, trial, typing, weights

import emgjax
from emgjax.experiment.marks import is_among, marks_of

BRIEF = {"train.base_epochs": 2, "train.max_epochs": 1}
NEWCOMER = {"protocol.name": "leave_subject_out", "protocol.test_subjects": 2}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_on(dataset(), tmp_path_factory.mktemp("run"), **BRIEF)


@pytest.fixture(scope="module")
def given(run, tmp_path_factory):
    return BRIEF | {"train.base_path": str(run.save_base(tmp_path_factory.mktemp("b") / "b.npz"))}


def disguised():
    """Subject 1's recordings under another name, in another order, cut and a little louder."""
    recordings = [
        emgjax.recording_from_arrays(
            1.5 * signal[77:], cues[77:], repetitions=5 - r, subject="zoe", rest="rest"
        )
        for r in (1, 2, 3, 4)
        for signal, cues in [trial(1, r)]
    ]
    data = emgjax.dataset_from_recordings(recordings, rate=RATE, rest="rest", ring=True)
    return dataclasses.replace(data, setup=dataclasses.replace(data.setup, prefiltered=True))


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (dataset, NEWCOMER, "subject 2, who is tested as a newcomer"),
        (dataset, {"protocol.validation_repetition": 1}, "subject 1 validates on"),
        (disguised, {}, "subject zoe is tested on"),
        (lambda: dataset((5,)), {"protocol.name": "leave_class_out"}, "tests as unknown"),
        (lambda: dataset((5,)), {"signal.filter": True}, "other filters"),
        (lambda: dataset((5,), lambda signal, *_: 1e-3 * signal), {}, "their unit"),
        (dataset, {"train.base_path": "mistyped.npz"}, "Check train.base_path"),
    ],
)
def test_it_is_refused_before_the_workdir_is_touched(given, data, settings, message, tmp_path):
    with pytest.raises(emgjax.UserError, match=message):
        run_on(data(), tmp_path / "run", **given | settings)
    assert not (tmp_path / "run/config.json").exists()


@pytest.mark.parametrize("harm", [lambda file: file.unlink(), lambda file: file.write_text("torn")])
def test_repeating_the_command_makes_a_lost_base_again(run, harm, tmp_path):
    folder = shutil.copytree(run.workdir, tmp_path / "run")
    harm(next(folder.glob("bases/*/*.npz")))
    with pytest.raises(emgjax.UserError, match="Repeat the run's command"):
        emgjax.load(folder).save_base(tmp_path / "base.npz")
    jax.tree.map(
        np.testing.assert_array_equal, weights(run_on(dataset(), folder, **BRIEF)), weights(run)
    )


def test_a_grown_run_says_whom_its_base_lacks(run, tmp_path, caplog):
    folder = shutil.copytree(run.workdir, tmp_path / "run")
    run_on(dataset((1, 2, 3)), folder, **BRIEF)
    assert "has not learned from subjects 3" in caplog.text


def test_marks_know_a_recording_however_it_is_cut_and_no_other():
    signals = np.random.default_rng(0).normal(size=(20, 2000, 3)).round(1)
    known = marks_of(signals[:10])
    assert all(is_among(marks_of([1000 * x[301:1500] + 7]), known) for x in signals[:10])
    assert not any(is_among(marks_of([x]), known) for x in signals[10:])


def test_made_up_background_is_only_for_a_lone_wearer_and_never_holds_test_signal(run, tmp_path):
    def noise(signal, subject, repetition):
        return signal[::-1] if repetition == 4 else signal

    def background(run):
        with np.load(next(run.workdir.glob("bases/*/*.npz"))) as base:
            return base["background"]

    settings = BRIEF | {"train.made_up_minutes": 2.0}
    alone = run_on(dataset((1,)), tmp_path / "alone", **settings)
    edited = run_on(dataset((1,), noise), tmp_path / "edited", **settings)
    np.testing.assert_array_equal(background(alone), background(edited))
    minute, recorded = 60 * 20, len(typing(1, 1)) / 10
    assert len(background(alone)) == pytest.approx(2 * minute + recorded, rel=0.2)
    assert len(background(run)) <= 2 * recorded
