"""The command that began a run still resumes it, after its shipped config was corrected."""

import pytest
import toy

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
