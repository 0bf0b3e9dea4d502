"""Reference figures on real recordings, measured independently with SciPy and scikit-learn."""

import numpy as np
import pytest

import emgjax

pytestmark = pytest.mark.usefixtures("optimised")


@pytest.fixture
def accuracy(real_data, tmp_path):
    def by_subject(config, data, overrides=()):
        place = {"data.name": data, "data.path": real_data / data}
        run = emgjax.run(
            emgjax.get_config(config, place | dict(overrides)), tmp_path / config, report=False
        )
        return run.results.query("metric == 'accuracy' and fold == 'all'").value.to_numpy()

    return by_subject


def test_lda_on_3dc(accuracy):
    assert accuracy("lda", "3dc").mean() == pytest.approx(0.815, abs=0.015)


def test_lda_on_db5(accuracy):
    found = accuracy("lda", "ninapro_db5", {"signal.window_ms": 300, "data.subjects": (1, 5)})
    np.testing.assert_allclose(found, [0.766, 0.662], atol=0.02)


def test_confscore_on_db5_comes_near_the_papers_bmec(real_data, tmp_path):
    place = {"data.name": "ninapro_db5", "data.path": real_data / "ninapro_db5"}
    config = emgjax.get_config("confscore", place | {"data.subjects": (1, 5)})
    results = emgjax.run(config, tmp_path, report=False).results
    bmec = results.query("metric == 'bmec' and fold == 'all'").groupby("scorer").value.mean()
    assert bmec["confscore"] >= 0.55 and bmec.idxmax() == "confscore"


def test_sdcnn_on_flexemg(accuracy):
    one_fold = {"data.subjects": 1, "protocol.test_repetitions": 10, "train.max_epochs": 6}
    assert accuracy("sdcnn", "flexemg", one_fold) >= 0.98


@pytest.mark.parametrize("data", ["ninapro_db1", "ninapro_db5", "biopatrec", "myo_readings"])
def test_transitions_on_every_continuous_set(data, accuracy):
    found = accuracy("lda", data, {"protocol.name": "transitions", "protocol.test_repetitions": 2})
    assert found.min() > 0.6
