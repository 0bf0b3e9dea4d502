"""A recogniser in daily use, on a simulated ring: faults, a turned armband and drift."""

import copy
import csv
from pathlib import Path

import numpy as np
import pytest
import worn

import emgjax
from emgjax.cli import main

SIGNAL, LABELS = worn.trial(7)
REST = worn.held(worn.GESTURES["rest"], 0)
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return worn.run(tmp_path_factory.mktemp("run"), turns=(2,))


@pytest.fixture(scope="module")
def recogniser(run):
    return run.recogniser()


@pytest.fixture(scope="module")
def following(recogniser):
    return recogniser.adjust(overrides={"adapt.drift": True})


@pytest.fixture
def warnings(monkeypatch):
    said = []
    monkeypatch.setattr("emgjax.live.decision.log_warning", said.append)
    return said


def pushed(recogniser, signal, size=10**6):
    recogniser.reset()
    return [
        d for at in range(0, len(signal), size) for d in recogniser.push(signal[at : at + size])
    ]


def held_rightly(decisions, start=0):
    """The share that are accepted and right, from one second into each gesture."""
    ends = {round((d.time - start) * worn.RATE) - 1: d for d in decisions}
    late = [end for end in ends if end >= 0 and end % worn.HOLD >= worn.RATE]
    return np.mean([ends[end].accepted and ends[end].gesture == LABELS[end] for end in late])


def changed(signal, channel, change):
    signal = signal.copy()
    signal[:, channel] = change(signal[:, channel])
    return signal


@pytest.mark.parametrize("rule", ["threshold", "vote", "accumulate"])
def test_no_decision_depends_on_a_later_sample_or_on_the_chunks(following, rule):
    recogniser, at = following.adjust(overrides={"decision.name": rule}), 1503
    whole = pushed(recogniser, SIGNAL)
    other = pushed(recogniser, np.concatenate([SIGNAL[:at], 30 * np.roll(SIGNAL[at:], 3, 1)]), 17)
    early = sum(decision.time * worn.RATE <= at for decision in whole)
    assert other[:early] == whole[:early] and other[early] != whole[early]
    at_once = recogniser.classify(SIGNAL)
    assert at_once.accepted.tolist() == [decision.accepted for decision in whole]
    np.testing.assert_allclose(at_once.confidence, [d.confidence for d in whole], atol=1e-4)


FAULTS = {
    "saturated": (changed(REST, 3, lambda x: 127), {"saturated"}, 3),
    "one channel amplified": (changed(REST, 0, lambda x: 10 * x), {"gain"}, 0),
    "amplified": (10 * REST, {"gain"}, None),
    "noise": (np.random.default_rng(0).normal(0, 7, REST.shape), {"gain", "noise"}, None),
}


@pytest.mark.parametrize("config", ["lda", "svm", "everyday", "dcnn"])
def test_faults_start_no_movement_whatever_the_method(config, tmp_path):
    small = worn.SMALL_MLP if config == "dcnn" else {}
    recogniser = worn.run(tmp_path, small, config, turns=(0,)).recogniser().adjust(target=1.0)
    assert np.mean([decision.reason is not None for decision in pushed(recogniser, SIGNAL)]) < 0.01
    for signal, reasons, channel in FAULTS.values():
        found = pushed(recogniser, signal)
        assert not any(d.accepted and d.gesture != "rest" for d in found)
        assert np.mean([d.reason in reasons and d.channel == channel for d in found]) > 0.8


@pytest.mark.parametrize("drift", [False, True])
def test_push_and_classify_agree_through_every_kind_of_fault(recogniser, drift):
    recogniser = recogniser.adapt(SIGNAL).adjust(overrides={"adapt.drift": drift})
    dead, gap = SIGNAL * (np.arange(SIGNAL.shape[1]) != 2), np.full_like(REST[:9], np.nan)
    faults = [part for signal, *_ in FAULTS.values() for part in (signal, REST)]
    signal = np.concatenate([SIGNAL, *faults, gap, dead, 0 * REST, 1e30 * REST, SIGNAL])
    live, at_once = pushed(recogniser, signal, 13), recogniser.classify(signal)
    assert len({d.reason for d in live}) > 4 and any(d.dead for d in live)
    np.testing.assert_allclose([d.confidence for d in live], at_once.confidence, atol=1e-4)
    assert [d.accepted for d in live] == at_once.accepted.tolist()
    assert [d.reason or "" for d in live] == at_once.reason.tolist()
    named = np.array([d.gesture is not None for d in live])
    assert [d.gesture for d in live if d.gesture] == at_once.prediction[named].tolist()


def test_a_lasting_fault_is_told_once_and_the_guard_can_be_turned_off(recogniser, warnings):
    saturated = FAULTS["saturated"][0]
    _, gesture, confidence, accepted = pushed(recogniser, saturated)[-1]
    assert (gesture, confidence, accepted) == (None, 0, False)
    assert len(warnings) == 1 and "Channel 3 is saturated" in warnings[0]
    assert pushed(recogniser.adjust(guard=False), saturated)[-1].gesture is not None


@pytest.mark.parametrize("turn", [0, 2])
def test_it_carries_on_with_a_dead_electrode(recogniser, warnings, turn):
    adapted = recogniser.adapt(worn.trial(8, turn)[0])
    found = pushed(adapted, changed(np.roll(SIGNAL, turn, 1), 5, lambda x: 0))
    assert {d.dead for d in found if not d.reason} == {(5,)} and held_rightly(found) > 0.85
    assert len(warnings) == 1 and "Channel 5 is dead" in warnings[0]


def test_it_says_when_the_armband_has_moved_and_adapting_mends_that(recogniser, warnings):
    turned = np.roll(SIGNAL, 2, 1)
    assert not any(decision.moved for decision in pushed(recogniser, SIGNAL)) and not warnings
    before = pushed(recogniser, turned)
    assert before[-1].moved and "seems to have moved" in warnings[-1] and held_rightly(before) < 0.5
    after = pushed(recogniser.adapt(worn.trial(8, 2)[0]), turned)
    assert not any(decision.moved for decision in after) and held_rightly(after) > 0.9


def test_one_gesture_or_all_may_be_labelled_and_adapting_never_adds_up(recogniser, tmp_path):
    signal, labels = worn.trial(8, -1)
    takes = {gesture: signal[labels == gesture] for gesture in worn.GESTURES}
    one = {recogniser.calibration_gesture: takes[recogniser.calibration_gesture]}
    elsewhere = recogniser.adapt(worn.trial(9, 3)[0]).save(tmp_path)
    for given in (one, takes):
        adapted, again = recogniser.adapt(given), emgjax.Recogniser.load(elsewhere).adapt(given)
        assert adapted.turn[:2] == again.turn[:2] == (-1, False)
        assert adapted.thresholds == pytest.approx(again.thresholds, abs=1e-4)
        assert held_rightly(pushed(again, np.roll(SIGNAL, -1, 1))) > 0.9


def test_weak_evidence_changes_little(recogniser):
    adapted = recogniser.adapt(REST)
    assert adapted.turn[:2] == (0, False) and held_rightly(pushed(adapted, SIGNAL)) > 0.9
    assert recogniser.adapt(2 * REST).thresholds == recogniser.thresholds


def test_a_gesture_that_the_calibration_lacks_is_named(recogniser, monkeypatch):
    monkeypatch.setattr("emgjax.live.recogniser.log_warning", (said := []).append)
    signal, labels = worn.trial(8, 2)
    recogniser.adapt(np.concatenate([signal, *2 * [signal[labels == "open"]]]))
    assert not said
    adapted = recogniser.adapt(signal[labels != "pinch"])
    assert len(said) == 1 and "looks like gesture pinch," in said[0]
    assert held_rightly(pushed(adapted, np.roll(SIGNAL, 2, 1))) > 0.9


def test_a_wrongly_made_gesture_is_warned_of(recogniser, monkeypatch):
    monkeypatch.setattr("emgjax.live.recogniser.log_warning", (said := []).append)
    recogniser.adapt({"fist": SIGNAL[600:1200]})
    assert not said
    adapted = recogniser.adapt({"fist": worn.held((9, 3, 9, 3, 9, 3, 9, 3), 0)})
    assert "fits the trained gestures poorly" in said[0]
    assert adapted.thresholds["fist"] == pytest.approx(0.7 * recogniser.thresholds["fist"], 0.05)


@pytest.mark.parametrize("without", ["protocol.rest", "protocol.drop_quiescent"])
def test_rest_in_the_calibration_does_no_harm_where_it_is_no_class(tmp_path, without):
    run = worn.run(tmp_path, {without: without != "protocol.rest"}, turns=(2,))
    (offline,), trained = run.predictions(), run.recogniser()
    adapted = trained.adapt(worn.trial(21, 2)[0])
    assert adapted.thresholds["fist"] > 0.9 * trained.thresholds["fist"]
    assert not any(decision.accepted for decision in pushed(adapted, REST))
    assert adapted.turn[:2] == offline.turns[2][:2] == (2, False)


def test_a_refit_lines_its_sessions_up_with_the_latest(run):
    refitted = emgjax.load(run.workdir, data=worn.dataset((4, 2, -2))).recogniser(refit=True)
    assert held_rightly(pushed(refitted, np.roll(SIGNAL, -2, 1))) > 0.9
    adapted = refitted.adapt(worn.trial(8, 1)[0])
    assert adapted.turn.electrodes == 3
    assert held_rightly(pushed(adapted, np.roll(SIGNAL, 1, 1))) > 0.9


def test_the_guard_makes_room_for_an_enrolled_gesture(recogniser):
    example, later = (worn.held((14,) * 8, seed) for seed in (0, 1))
    assert pushed(recogniser, later)[-1].reason == "gain"
    enrolled = recogniser.enrol("clench", example)
    assert np.mean([d.accepted and d.gesture == "clench" for d in pushed(enrolled, later)]) > 0.8
    assert pushed(enrolled, FAULTS["one channel amplified"][0])[-1].reason == "gain"


def test_an_example_after_adapting_does_not_make_that_wearing_last(recogniser):
    example = {"rest": REST}
    worn_badly = recogniser.adapt(SIGNAL * np.array([1.6, 0.6] * 4)).recalibrate(example)
    first, second = (one.adapt(SIGNAL) for one in (worn_badly, recogniser.recalibrate(example)))
    assert first.thresholds == pytest.approx(second.thresholds, abs=1e-3)


def test_settings_reach_whichever_kind_the_calibration_calls_for(recogniser):
    takes = {gesture: 1.3 * SIGNAL[gesture == LABELS] for gesture in worn.GESTURES}
    unmoved = recogniser.adjust(overrides={"adapt.trust": 0.0}).adapt(takes)
    expected = recogniser.classify(SIGNAL).confidence
    np.testing.assert_allclose(
        unmoved.classify(SIGNAL).confidence[30:50], expected[30:50], atol=1e-4
    )


def test_a_calibration_that_cannot_serve_is_refused(recogniser):
    for given, message in [
        (SIGNAL[:45], "few seconds"),
        (FAULTS["saturated"][0], "'saturated'"),
        ({"fits": SIGNAL}, "mean 'fist'"),
        ({"rest": REST}, "rest is not"),
        ({}, "one gesture or more"),
    ]:
        with pytest.raises(emgjax.UserError, match=message):
            recogniser.adapt(given)


def test_drift_is_followed_and_kept_only_if_asked(recogniser, following):
    gains = np.array([1.3, 0.75] * 4)
    drifting = np.concatenate([worn.trial(n)[0] * gains ** (n / 4) for n in range(1, 5)])

    def late_confidence(recogniser):
        return np.mean([decision.confidence for decision in pushed(recogniser, drifting)[-300:]])

    assert late_confidence(following) > late_confidence(recogniser) + 0.02
    kept = copy.copy(following)
    kept.reset(keep_drift=True)
    assert kept.push(SIGNAL) != pushed(following, SIGNAL)


@pytest.mark.parametrize(
    "levels", [worn.GESTURES["rest"], (10, 9, 6, 3, 3, 3, 6, 7)], ids=["rest", "unknown"]
)
def test_an_hour_of_one_thing_does_not_drag_the_classes_away(tmp_path, levels):
    overrides = {"adapt.drift": True, "threshold.target": 1.0, "signal.stride_ms": 1000}
    recogniser = worn.run(tmp_path, overrides | {"decision.name": "threshold"}).recogniser()
    hour = worn.held(levels, 0, 3600 * worn.RATE)
    fresh, tired = (recogniser.classify(np.concatenate([x, SIGNAL])) for x in (hour[:0], hour))
    assert tired.prediction[-15:].tolist() == fresh.prediction.tolist()
    # The filters still ring with the hour in the first window after it.
    np.testing.assert_allclose(tired.confidence[-14:], fresh.confidence[1:], atol=0.03)


def test_the_command_adapts_and_gives_reasons(run, tmp_path):
    files = {"calibration": worn.trial(8, 2)[0], "new": np.roll(SIGNAL, 2, 1)}
    files["new"][-300:, 4] = 127
    for name, signal in files.items():
        np.savetxt(tmp_path / f"{name}.csv", signal, delimiter=",")
    command = [
        "predict",
        run.workdir,
        tmp_path / "new.csv",
        "--reasons",
        "--out",
        tmp_path / "o.csv",
    ]
    assert not main([*map(str, command), f"--calibration={tmp_path / 'calibration.csv'}"])
    rows = list(csv.DictReader((tmp_path / "o.csv").read_text("utf-8").splitlines()))
    assert [rows[at]["gesture"] for at in (30, 90, 150, 210)] == list(worn.GESTURES)[:4]
    assert (rows[-1]["reason"], rows[-1]["channel"]) == ("saturated", "4")


def test_format_2_still_opens_with_its_turn_and_its_guard():
    recogniser = emgjax.Recogniser.load(FIXTURES / "recogniser_v2")
    assert held_rightly(pushed(recogniser, np.roll(SIGNAL, 2, 1))) > 0.9
    assert pushed(recogniser, FAULTS["noise"][0])[-1].reason in FAULTS["noise"][1]
    assert recogniser.adapt(SIGNAL).turn.electrodes == 0


def test_format_1_is_guarded_without_limits_and_says_why_it_cannot_adapt():
    recogniser = emgjax.Recogniser.load(FIXTURES / "recogniser_v1")
    assert pushed(recogniser, FAULTS["saturated"][0][:, :4])[-1].reason == "saturated"
    with pytest.raises(emgjax.UserError, match="recalibrate"):
        recogniser.adapt(SIGNAL[:, :4])
