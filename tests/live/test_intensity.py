"""How strongly a gesture is made. All but the last test are on simulated signal."""

from pathlib import Path

import jax
import numpy as np
import pytest
import worn

import emgjax
from emgjax import recognition
from emgjax.cli import main

SAVED = Path(__file__).parents[1] / "fixtures/recogniser_v4"


@pytest.fixture(scope="module")
def recogniser():
    """It has adapted to a turn of two electrodes."""
    return emgjax.Recogniser.load(SAVED)


def made(gesture, effort):
    levels = 1 + effort * (np.array(worn.GESTURES[gesture]) - 1)
    return np.roll(worn.held(levels, 0, 2000), 2, axis=1)


def test_it_is_0_at_rest_and_for_bad_signal_and_follows_the_effort_smoothly(recogniser):
    assert not recogniser.classify(made("rest", 1)).intensity.any()
    assert not recogniser.classify(made("fist", 1) * np.nan).intensity.any()
    for effort in (0.6, 1.0, 1.3):
        intensity = recogniser.classify(made("fist", effort)).intensity[10:]
        assert np.median(intensity) == pytest.approx(effort, rel=0.15)
        assert np.abs(np.diff(intensity)).max() < 0.1 * effort


def test_push_classify_and_the_export_agree(recogniser):
    signal = worn.troubled(2)[:1500]
    recogniser.reset()
    pushed = [decision.intensity for decision in recogniser.push(signal)]
    np.testing.assert_allclose(recogniser.classify(signal).intensity, pushed, atol=1e-4)
    exported = recognition.export(recogniser, platforms="cpu")
    call = jax.jit(exported.call)
    state = np.zeros(exported.in_avals[0].shape, np.float32)
    for chunk in signal.reshape(-1, 10, 8):
        state, out = call(state, chunk)
    assert out["intensity"] == pytest.approx(pushed[-1], abs=1e-4) and pushed[-1] > 0.5


def test_the_csv_gains_the_column_only_by_a_flag(tmp_path, capsys):
    np.savetxt(tmp_path / "fist.csv", made("fist", 1), delimiter=",")
    for flags, last in (([], "simulated"), (["--intensity"], "intensity")):
        assert main(["predict", str(SAVED), str(tmp_path / "fist.csv"), *flags]) == 0
        header, *_, row = capsys.readouterr().out.splitlines()
        assert header.split(",")[-1] == last
    assert float(row.split(",")[-1]) == pytest.approx(1, abs=0.25)


def test_it_rises_with_real_effort(real_data, tmp_path):
    pattern = "S{subject}/S*_{session}P_C{label}_R{repetition}.csv"
    source = {"name": "folder", "path": str(real_data / "effort"), "pattern": pattern, "rate": 1000}
    config = emgjax.get_config("everyday", {"data": source | {"sessions": 50, "rest_label": 1}})
    recogniser = emgjax.run(config, tmp_path, report=False).recogniser()
    medians = np.zeros((8, 3))
    for take in emgjax.load_dataset(**source).read(1):
        intensity = recogniser.classify(take.signal).intensity
        medians[take.segments[0].label, (20, 50, 80).index(take.session)] = np.median(intensity)
    assert (np.diff(medians[2:]) > 0.2).all() and not medians[1].any()
