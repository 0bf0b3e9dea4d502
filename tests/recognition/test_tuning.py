"""Tuning a network to a later wearing of a simulated ring, in which the gestures have changed."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest
import streamed
import worn
from streamed import LAG, RATE, muscle, run_on, typing

import emgjax

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Each gesture has moved part of the way to a pattern that was never trained.
OTHER = {"fist": (4, 16, 3, 12, 3, 3, 3, 3), "open": (3, 3, 3, 6, 14, 14, 3, 3)}
LATER = {
    name: np.sqrt(np.multiply(levels, OTHER.get(name, levels))) / 2.5
    for name, levels in streamed.LEVELS.items()
}
ROOMY = {"encoder.width": 32}
ACROSS = ROOMY | {"protocol.name": "cross_session", "protocol.calibration_repetitions": 1}
KINDS = {
    "turn": {"adapt.tune_steps": 0},
    "one_gesture": {"adapt.name": "one_gesture"},
    "unlabelled": {},
    "labelled": {"adapt.name": "labelled"},
}


def later_trial(repetition):
    cues = streamed.trial(1, 1)[1]
    gains = np.array([LATER.get(cue, (0.5,) * 8) for cue in np.roll(cues, LAG)])
    return np.roll(muscle(gains, np.random.default_rng(repetition)), 2, axis=1), cues


def wearings(edit=lambda signal, cues, repetition: (signal, cues)):
    data = streamed.dataset((1,))
    later = [
        emgjax.recording_from_arrays(
            *edit(*later_trial(r), r), repetitions=r, session=2, rest="rest"
        )
        for r in (5, 6)
    ]
    both = emgjax.dataset_from_recordings([*data.read(1), *later], rate=RATE)
    return dataclasses.replace(both, setup=data.setup)


def cued(repetition):
    return emgjax.recording_from_arrays(*later_trial(repetition), rest="rest")


def right(recogniser, signal, cues):
    """The share of the gestures' time in which the right one is acted on."""
    decided = recogniser.classify(signal)
    meant = np.roll(cues, LAG + 20)[29::10]
    return np.mean(((decided.prediction == meant) & decided.accepted)[meant != "rest"])


def moving(recogniser, signal):
    decided = recogniser.classify(signal)
    return np.mean(decided.accepted & (decided.prediction != "rest"))


def same_weights(first, second):
    weights = (recogniser.variables["params"] for recogniser in (first, second))
    return jax.tree.all(jax.tree.map(np.array_equal, *weights))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_on(wearings(), tmp_path_factory.mktemp("run"), **ACROSS, **{"sweep.variants": KINDS})


@pytest.fixture(scope="module")
def trained(run):
    return run.recogniser(method="unlabelled")


@pytest.fixture(scope="module")
def tuned(trained):
    return trained.adapt(cued(5))


def test_tuning_holds_gestures_that_the_turn_alone_loses(run):
    table = run.results.query("fold == 'all' and metric == 'held'")
    held = dict(zip(table.method, table.value, strict=True))
    assert held["turn"] < 0.7 and min(held["labelled"], held["unlabelled"]) > 0.85
    assert held["one_gesture"] > held["turn"] - 0.02


def test_a_saved_recogniser_tunes_as_the_run_did(run, trained, tmp_path):
    opened = emgjax.Recogniser.load(trained.save(tmp_path))
    for kind, calibration in (("labelled", cued(5)), ("unlabelled", later_trial(5)[0])):
        (stretch,) = (s for s in run.predictions(kind)[0].replayed if s.cues)
        live = opened.adapt(calibration).classify(later_trial(6)[0])
        assert live.accepted.tolist() == stretch.accepted.tolist()
        assert live.prediction[live.accepted].tolist() == stretch.gesture[live.accepted].tolist()


def turned_only(recogniser):
    return recogniser.adjust(overrides={"adapt.tune_steps": 0})


@pytest.mark.usefixtures("compiled_at_once")
def test_tuning_a_saved_recogniser_compiles_no_further_live_step(trained, tmp_path):
    loaded = emgjax.Recogniser.load(trained.save(tmp_path / "saved"))
    assert loaded.adapt(cued(5))._stream._step._program is loaded._stream._step._program


def test_a_tuned_recogniser_still_keeps_still(trained, tuned):
    assert right(tuned, *later_trial(7)) > 0.85
    activity = np.roll(typing(1, 7), 2, axis=1)
    assert moving(tuned, activity) < moving(turned_only(trained).adapt(cued(5)), activity) + 0.06


def test_a_gesture_that_the_calibration_lacks_is_kept(trained):
    signal, cues = later_trial(5)
    two = emgjax.recording_from_arrays(signal[: 10 * RATE], cues[: 10 * RATE], rest="rest")
    signal, cues = streamed.trial(1, 7)
    point = np.roll(signal, 2, axis=1)[10 * RATE :], cues[10 * RATE :]
    untuned = right(turned_only(trained).adapt(two), *point)
    assert right(trained.adapt(two), *point) > max(untuned - 0.1, 0.5)


def test_one_wearing_never_adds_to_another_even_through_a_file(trained, tuned, tmp_path):
    opened = emgjax.Recogniser.load(tuned.save(tmp_path))
    assert same_weights(opened, tuned) and not same_weights(tuned, trained)
    assert same_weights(opened.adapt(cued(6)), trained.adapt(cued(6)))
    untuned = turned_only(opened).adapt(cued(6))
    assert same_weights(untuned, trained) and untuned.turn.electrodes == pytest.approx(2, abs=0.5)


def test_neither_the_test_signal_nor_scrambled_labels_move_a_weight(run, tmp_path):
    def edit(signal, cues, repetition):
        if repetition == 5:
            return signal, np.random.default_rng(0).permutation(cues[::100]).repeat(100)
        return np.r_[signal[: 10 * RATE], 5 * signal[10 * RATE :][::-1]], cues

    (edited,) = run_on(wearings(edit), tmp_path, **ACROSS).predictions()
    (expected,) = run.predictions("unlabelled")
    before = expected.time < 10
    np.testing.assert_array_equal(edited.confidence[before], expected.confidence[before])
    assert not np.allclose(edited.confidence[~before], expected.confidence[~before])


def test_an_enrolled_gesture_joins_the_others_and_outlasts_adapting(trained, tmp_path):
    def pinch(seed):
        gains = np.tile(worn.GESTURES["pinch"], (3 * RATE, 1))
        return muscle(gains, np.random.default_rng(seed))

    enrolled = emgjax.Recogniser.load(trained.enrol("pinch", pinch(0)).save(tmp_path))
    assert enrolled.scorer == trained.scorer
    for recogniser in (enrolled, enrolled.adapt(cued(5)).adapt(streamed.trial(1, 8)[0])):
        assert right(recogniser, pinch(1), np.full(3 * RATE, "pinch")) > 0.8
        assert right(recogniser, *streamed.trial(1, 7)) > 0.85
        assert moving(recogniser, typing(1, 7)) < 0.1


def test_a_recogniser_of_version_0_3_finds_the_turn_and_says_what_it_lacks(caplog):
    old = emgjax.Recogniser.load(FIXTURES / "recogniser_v3")
    adapted = old.adapt(worn.trial(9, 2)[0])
    assert round(adapted.turn.electrodes) == 2 and same_weights(adapted, old)
    assert "cannot tune its weights" in caplog.text


@pytest.mark.parametrize("loss", ["cross_entropy", "triplet"])
def test_labels_tune_a_network_of_steady_windows(loss, tmp_path):
    def swapped(signal, labels, session, repetition):
        """No turn undoes this, so only labels can."""
        other = {"fist": "open", "open": "fist"} if session > 1 else {}
        return np.array([other.get(label, label) for label in labels])

    settings = {"encoder": {"name": "mlp", "hidden": (16,), "embedding": 8}, "loss.name": loss}
    settings |= {"train": {"max_epochs": 15, "learning_rate": 0.03, "patience": None}}
    settings |= {"adapt.name": "labelled", "adapt.tune_rate": 0.02}
    run = worn.run(tmp_path, settings, "sdcnn", turns=(0,), edit=swapped)
    scores = streamed.means(run)
    assert scores.unadapted_balanced_accuracy < 0.7 < 0.9 < scores.balanced_accuracy


@pytest.mark.parametrize(("key", "value"), [("tune_steps", -1), ("tune_rate", 0.0)])
def test_impossible_tuning_is_refused(trained, key, value):
    with pytest.raises(emgjax.UserError, match=key):
        trained.adjust(overrides={f"adapt.{key}": value})


def test_a_newcomers_learning_curve_shares_its_training_and_its_test(tmp_path):
    settings = {"protocol.name": "leave_subject_out", "protocol.test_subjects": 2}
    settings |= {"adapt.name": "labelled", "sweep.grid.protocol.calibration_repetitions": (0, 1, 2)}
    settings |= {"train.base_epochs": 2, "adapt.tune_steps": 20}
    run = run_on(streamed.dataset(), tmp_path, report=True, **settings)
    tested = [run.predictions(method)[0] for method in run.methods]
    assert len({one.time.tobytes() for one in tested}) == 1
    assert len({one.confidence.tobytes() for one in tested}) == 3
    assert len(list(tmp_path.glob("bases/*/*.npz"))) == 1
    assert (tmp_path / "figures/learning_curve.pdf").exists()


def test_a_method_that_chooses_nothing_needs_no_validation_repetition(tmp_path, caplog):
    settings = ROOMY | {"protocol.repetitions": (1, 2), "protocol.test_repetitions": 2}
    assert streamed.means(run_on(streamed.dataset((1,)), tmp_path, **settings)).gestures_found == 1
    assert "no repetition to validate on" in caplog.text


def test_labels_that_tune_nothing_are_pointed_out(tmp_path, caplog):
    settings = {"adapt.name": "labelled", "adapt.tune_steps": 0}
    worn.run(tmp_path, worn.SMALL_MLP | settings, "dcnn", turns=(0,))
    assert "labels only help to find the turn" in caplog.text


def test_a_calibration_on_a_louder_day_is_used_and_widens_the_guard(tmp_path):
    recogniser = worn.run(tmp_path, turns=(0,)).recogniser()
    (first, labels), (second, _) = worn.trial(21), worn.trial(22)
    loud = 6 * second
    assert np.mean([d.reason == "gain" for d in recogniser.push(loud)]) > 0.5
    adapted = recogniser.adapt({name: 6 * first[labels == name] for name in worn.GESTURES})
    assert np.mean([d.reason == "gain" for d in adapted.push(loud)]) < 0.05
