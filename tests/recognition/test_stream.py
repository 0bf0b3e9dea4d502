"""`stream` in the wearing that it trained on, on simulated signal."""

import jax
import numpy as np
import pytest
from streamed import LAG, RATE, dataset, means, run_on, trial, typing, weights

import emgjax
from emgjax import recognition


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_on(dataset(), tmp_path_factory.mktemp("run"), report=True)


@pytest.fixture(scope="module")
def recogniser(run):
    return run.recogniser(1)


def test_it_finds_the_gestures_and_stays_still_while_typing(run):
    scores = means(run)
    assert scores.gestures_found == 1 and scores.held > 0.9 and 400 < scores.onset_delay_ms < 800
    assert scores.false_activations_per_minute < 3
    assert scores["false_activations_per_hour:typing"] == scores.false_activations_per_hour < 500
    assert len(list(run.workdir.glob("bases/*/*.npz"))) == 1
    assert {"found_against_false", "actions"} < {f.stem for f in run.workdir.glob("figures/*")}


def test_a_run_replays_what_push_decides(run, recogniser):
    cued, idle = run.predictions()[0].replayed
    for stretch, signal in ((cued, trial(1, 4)[0]), (idle, typing(1, 4))):
        recogniser.reset()
        pushed = [d.gesture if d.accepted else "" for d in recogniser.push(signal)]
        assert pushed == np.where(stretch.accepted, stretch.gesture, "").tolist()
    assert idle.background == [(0, 15, "typing")] and not idle.cues


def test_chunks_of_any_size_give_the_same_decisions_as_the_export(recogniser):
    signal = np.r_[trial(1, 7)[0], typing(1, 7)].astype(np.float32)
    signal[900:905] = np.nan
    whole = recogniser.classify(signal)
    assert len(signal) // 10 > 2 * 256 and 0.2 < whole.accepted.mean() < 1
    for size in (1, 7, 333):
        recogniser.reset()
        pushed = [
            d for at in range(0, len(signal), size) for d in recogniser.push(signal[at : at + size])
        ]
        assert [d.accepted for d in pushed] == whole.accepted.tolist()
        np.testing.assert_allclose([d.confidence for d in pushed], whole.confidence, atol=1e-4)
    exported = recognition.export(recogniser.pipeline)
    call, state, accepted = jax.jit(exported.call), np.zeros(exported.in_avals[0].shape, "f4"), []
    for chunk in signal.reshape(-1, 10, 8):
        state, out = call(state, chunk)
        accepted.append(bool(out["accepted"]))
    assert accepted[2:] == whole.accepted.tolist()


def test_no_decision_depends_on_a_later_sample_but_each_does_on_earlier_ones(recogniser):
    signal = trial(1, 7)[0]
    other_future, other_past = signal.copy(), signal.copy()
    other_future[1500:], other_past[:1470] = typing(1, 8)[1500:], typing(1, 8)[:1470]
    first, second, third = map(recogniser.classify, (signal, other_future, other_past))
    now = np.searchsorted(first.time, 1500 / RATE)
    np.testing.assert_array_equal(first.embedding[: now + 1], second.embedding[: now + 1])
    np.testing.assert_array_equal(first.accepted[: now + 1], second.accepted[: now + 1])
    assert not np.allclose(first.embedding[now + 1], second.embedding[now + 1], atol=1e-3)
    assert not np.allclose(first.embedding[now], third.embedding[now], atol=1e-3)


def test_noise_in_place_of_the_test_signal_moves_no_weight_or_threshold(run, tmp_path):
    def noise(signal, subject, repetition):
        return np.random.default_rng(0).normal(0, 3, signal.shape) if repetition == 4 else signal

    budget = {"threshold.rule": "budget", "threshold.target": 600}
    clean, noisy = (
        run_on(dataset(edit=edit), tmp_path / name, **budget)
        for name, edit in (("clean", lambda signal, *_: signal), ("noisy", noise))
    )
    assert means(noisy).gestures_found < 0.5 < means(clean).gestures_found
    jax.tree.map(np.testing.assert_array_equal, weights(clean), weights(noisy))
    pipelines = clean.recogniser(2).pipeline, noisy.recogniser(2).pipeline
    jax.tree.map(np.testing.assert_array_equal, *pipelines)
    assert clean.predictions()[1].thresholds.tolist() == pipelines[0].thresholds.tolist()


def test_nothing_of_a_newcomer_reaches_their_base(tmp_path):
    def noise(signal, subject, repetition):
        return signal[::-1] * 2 if subject == 2 else signal

    newcomer = {"protocol.name": "leave_subject_out", "protocol.test_subjects": 2}
    first = run_on(dataset(), tmp_path / "first", **newcomer)
    second = run_on(dataset(edit=noise), tmp_path / "second", **newcomer)
    jax.tree.map(np.testing.assert_array_equal, weights(first), weights(second))
    assert means(first).gestures_found == 1


def test_refit_tunes_from_the_stored_base_and_finds_a_turned_armband(run, monkeypatch, tmp_path):
    trained, train = [], emgjax.training.train
    monkeypatch.setattr("emgjax.training.train", lambda t, *a: trained.extend(t) or train(t, *a))
    newcomer = emgjax.load(run.workdir, data=dataset((1, 2, 3))).recogniser(3, refit=True)
    assert [(task.people, task.schedule.max_epochs, bool(task.start)) for task in trained] == [
        ((3,), 2, True)
    ]
    adapted = newcomer.adapt(np.roll(trial(3, 8)[0], 3, axis=1))
    assert adapted.turn.electrodes == 3
    signal, cues = trial(3, 9)
    opened = emgjax.Recogniser.load(adapted.save(tmp_path))
    decided = opened.classify(np.roll(signal, 3, axis=1))
    assert np.mean(decided.prediction == np.roll(cues, LAG + 20)[29::10]) > 0.9
    with pytest.raises(emgjax.UserError, match="no uncut held-out signal"):
        opened.adjust(rule="budget", target=60)


def test_a_saved_base_starts_a_run_of_one_person_without_background(run, tmp_path):
    base = {"train.base_path": str(run.save_base(tmp_path / "lab.npz"))}
    later = run_on(dataset((5,), background=False), tmp_path / "later", **base)
    jax.tree.map(np.testing.assert_array_equal, weights(run), weights(later))
    assert means(later).gestures_found == 1 and "false_activations_per_hour" not in means(later)
    for name, (changes, message) in enumerate(
        [
            ({"protocol.test_repetitions": 1}, "has learned repetitions that subject 1 is tested"),
            ({"signal.window_ms": 200}, "signal.window_ms=150"),
            ({"encoder.width": 8}, "other layers"),
            ({"train.base_path": str(run.workdir / "results.csv")}, "not from `Run.save_base`"),
        ]
    ):
        with pytest.raises(emgjax.UserError, match=message):
            run_on(dataset(), tmp_path / str(name), **base | changes)


@pytest.mark.parametrize("loss", ["triplet", "center", "evidential", "faem_opl"])
def test_the_papers_losses_train_it_with_one_flag(loss, tmp_path):
    scores = means(run_on(dataset((1,)), tmp_path, **{"loss.name": loss}))
    # Resting throughout scores 0.4, and the lag caps it at 0.84.
    assert scores.gestures_found == 1 and scores.accuracy > 0.75


def test_a_budget_says_when_it_cannot_be_vouched_for(recogniser, caplog):
    strict = recogniser.adjust(rule="budget", target=1)
    assert "too little to vouch for 1 false activations an hour" in caplog.text
    caplog.clear()
    loose = recogniser.adjust(rule="budget", target=3600)
    assert not caplog.text and loose.thresholds["fist"] <= strict.thresholds["fist"]


@pytest.mark.usefixtures("empty_figures")
def test_a_window_method_is_tested_on_background_and_can_be_given_a_budget(tmp_path, caplog):
    config = emgjax.get_config("everyday", {"threshold.rule": "fixed", "threshold.target": 0})
    run = emgjax.run(config, tmp_path, data=dataset((1,)), report=False)
    before = means(run).false_activations_per_hour
    assert "typing" not in run.predictions()[0].classes
    run.score({"threshold.rule": "budget", "threshold.target": 240})
    assert means(run).false_activations_per_hour <= 2 * 240 < before / 2
    assert "too little held-out signal" in (run.workdir / "report.html").read_text()
