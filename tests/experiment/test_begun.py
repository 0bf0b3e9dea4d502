"""The command that began a run still resumes it, after its shipped config was corrected."""

import json

import pytest
import toy
import worn

import emgjax

OLD_BAO = {"train.learning_rate": 5e-4, "protocol.rest": None, "data.trim_ninapro_rest": True}
SMALL_BAO = {"encoder.maps": (2,), "train.max_epochs": 1, "scorers": "entropy"}
OLD_WU = {"sweep.variants.td_lda.inputs.names": "HTD"}
SMALL_WU = {"sweep.only": "td_lda", "protocol.known": 2, "protocol.draws": 1}


@pytest.mark.parametrize(
    ("name", "small", "old"), [("confscore", SMALL_BAO, OLD_BAO), ("wu", SMALL_WU, OLD_WU)]
)
def test_it_goes_on_with_its_own_settings_and_says_so(name, small, old, tmp_path, monkeypatch):
    said, data = [], toy.dataset((1,))
    monkeypatch.setattr("emgjax.experiment.folder.begun.log_warning", said.append)
    before = emgjax.run(emgjax.get_config(name, small | old), tmp_path, data=data, report=False)
    results = before.results
    assert not said
    after = emgjax.run(emgjax.get_config(name, small), tmp_path, data=data, report=False)
    assert after.methods == before.methods and after.results.equals(results)
    assert said and "another workdir" in said[0]


@pytest.mark.usefixtures("no_report")
def test_a_network_that_began_without_tuning_keeps_to_the_turn_until_it_is_scored(tmp_path, caplog):
    settings = worn.SMALL_MLP | {"adapt.name": "labelled"}
    before = worn.run(tmp_path, settings | {"adapt.tune_steps": 0}, "dcnn", turns=(2,)).results
    stored = json.loads((tmp_path / "config.json").read_text())
    for key in ("adapt.tune_steps", "adapt.tune_rate"):  # As version 0.3 wrote it.
        del stored["methods"][0]["settings"][key]
    (tmp_path / "config.json").write_text(json.dumps(stored))
    run = worn.run(tmp_path, settings, "dcnn", turns=(2,))
    assert run.results.equals(before) and "adapt.tune_steps=0" in caplog.text
    run.score({"adapt.tune_steps": 100})
    assert not run.results.equals(before)
