"""The names of version 0.2 and later still work, and what they stored opens and resumes."""

import inspect
import json
import operator
import shutil
from pathlib import Path

import numpy as np
import pytest
import toy
import worn

import emgjax
from emgjax.config.keys import flatten

FIXTURES = Path(__file__).parent / "fixtures"
RUN_V3 = toy.SMALL_CNN | {"protocol.name": "holdout", "train.max_epochs": 5}


@pytest.mark.parametrize("release", [0.2, 0.3])
def test_its_names_arguments_and_keys_are_there_and_new_arguments_are_optional(release):
    api = json.loads((FIXTURES / f"api_{release}.json").read_text("utf-8"))
    assert set(api["keys"].split()) <= set(flatten(emgjax.get_config()))
    for name, arguments in api["calls"].items():
        found = operator.attrgetter(name)(emgjax)
        now = dict(inspect.signature(found).parameters) if arguments else {}
        places = list(now)
        for place, argument in enumerate(arguments.split()):
            parameter = now.pop(word := argument.rstrip("*=?"))
            by_place = places[place] == word and parameter.kind is not parameter.KEYWORD_ONLY
            assert "*" in argument or by_place, (name, word)
            assert "=" not in argument or parameter.default is not parameter.empty, (name, word)
        named = (own for own in now.values() if "VAR" not in own.kind.name)
        assert all(own.default is not own.empty for own in named), name


@pytest.mark.parametrize(
    ("name", "release"),
    [
        ("recogniser_v1", 0.2),
        ("recogniser_v2", 0.2),
        ("recogniser_v3", 0.3),
        ("recogniser_v4", 0.4),
        ("recogniser_v5", "recogniser_v5"),
    ],
)
def test_saved_recognisers_decide_as_they_did(name, release):
    recogniser = emgjax.Recogniser.load(FIXTURES / name)
    signal = toy.troubled() if name == "recogniser_v1" else worn.troubled(2 * (release != 0.3))
    decisions, then = recogniser.push(signal), np.load(FIXTURES / f"decisions_{release}.npz")
    for field in ("time", "gesture", "accepted", "reason", "dead"):
        assert [str(getattr(d, field)) for d in decisions] == then[f"{name}.{field}"].tolist()
    confidences = [decision.confidence for decision in decisions]
    np.testing.assert_allclose(confidences, then[f"{name}.confidence"], atol=1e-3)


@pytest.mark.parametrize(("name", "stride"), [("base_v1.npz", 50), ("base_v2.npz", 100)])
def test_a_saved_base_starts_a_run(tmp_path, name, stride):
    given = {"train.base_path": str(FIXTURES / name), "signal.stride_ms": stride}
    epochs, config = [], emgjax.get_config("stream", worn.SMALL_STREAM | given)
    data = worn.dataset(turns=()) if name == "base_v2.npz" else worn.dataset()
    run = emgjax.run(config, tmp_path, data=data, on_epoch=epochs.append, report=False)
    assert len(epochs) == 1
    assert run.results.query("metric == 'accuracy'").value.min() > 0.8


@pytest.mark.parametrize("name", ["run_v3", "run_v4", "run_v5"])
def test_a_run_with_one_member_finished_and_one_stopped_opens_and_goes_on(tmp_path, name):
    folder, epochs = shutil.copytree(FIXTURES / name, tmp_path / "run"), []
    stored = emgjax.load(folder)
    (before,) = stored.predictions()
    assert stored.recogniser(1).push(toy.trial(1, 4)[0])

    config = emgjax.get_config("sdcnn", RUN_V3)
    run = emgjax.run(config, folder, data=toy.dataset(), on_epoch=epochs.append, report=False)
    whole = json.loads((FIXTURES / f"{name}.training.json").read_text("utf-8"))
    assert [(epoch.subjects, epoch.epoch) for epoch in epochs] == [((2,), 4), ((2,), 5)]
    np.testing.assert_allclose([e.train_loss for e in epochs], whole["train_loss"][3:], rtol=1e-3)
    np.testing.assert_array_equal(run.predictions()[0].confidence, before.confidence)


def test_a_run_and_a_recogniser_that_hold_rehearsals_tune_alike():
    calibration = worn.trial(8, -1)[0]
    run, saved = emgjax.load(FIXTURES / "run_v6"), FIXTURES / "recogniser_v5"
    trained = run.recogniser()
    first, second = trained.adapt(calibration), emgjax.Recogniser.load(saved).adapt(calibration)
    bias = [r.variables["params"]["head"]["Dense_0"]["bias"] for r in (trained, first, second)]
    assert not np.allclose(bias[0], bias[1], atol=1e-3)
    np.testing.assert_allclose(bias[1], bias[2], atol=1e-5)
