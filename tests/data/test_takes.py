"""Takes with rest round the gesture, and choosing sessions. The first signals are simulated."""

import shlex

import numpy as np
import pytest
import toy
import worn

import emgjax
from emgjax.cli import main

PATTERN = "{label}_{repetition}.csv"


def write_takes(folder, rest_seconds=1.5):
    """Each gesture is held for 2.5 s, after a pause that grows with the repetition."""
    for repetition in range(1, 5):
        before = round(rest_seconds * (1 + repetition / 10) * worn.RATE)
        for number, (name, levels) in enumerate(worn.GESTURES.items()):
            parts = (worn.GESTURES["rest"], before), (levels, 500), (worn.GESTURES["rest"], before)
            signal = [worn.held(part, [repetition, number, n], n) for part, n in parts]
            file = folder / f"{name}_{repetition}.csv"
            np.savetxt(file, np.concatenate(signal), "%.3f", delimiter=",")
    return {"name": "folder", "path": str(folder), "pattern": PATTERN, "rate": worn.RATE}


@pytest.fixture(scope="module")
def takes(tmp_path_factory):
    return write_takes(tmp_path_factory.mktemp("anna_takes", numbered=False))


def run_on(source, folder, report=False):
    return emgjax.run(emgjax.get_config("lda", {"data": source}), folder, report=report)


def accuracy(run):
    return run.results.query("fold == 'all' and metric == 'accuracy'").value.mean()


def advised(arguments, tmp_path, capsys):
    assert main(["inspect", *map(str, arguments), "--out", str(tmp_path / "signal.png")]) == 0
    return [line.strip() for line in capsys.readouterr().out.splitlines() if "emgjax run" in line]


def test_the_active_part_lies_within_each_gesture_and_rest_stays_whole(takes):
    for recording in emgjax.load_dataset(**takes, active_only=True).read(1):
        (take,) = recording.segments
        onset = (len(recording.signal) - 500) // 2
        if take.label == "rest":
            assert take[:2] == (take.steady_start, take.steady_stop)
        else:
            assert onset + 60 < take.steady_start < onset + 100
            assert onset + 380 < take.steady_stop < onset + 420


@pytest.mark.usefixtures("empty_figures")
def test_a_run_warns_without_it_and_with_it_says_so_and_replays_whole_takes(
    takes, tmp_path, caplog
):
    assert accuracy(run_on(takes, tmp_path / "whole")) < 0.7
    assert caplog.text.count("Set data.active_only=True") == 1
    caplog.clear()
    run = run_on(takes | {"active_only": True}, tmp_path / "active", report=True)
    assert accuracy(run) > 0.98 and "Set data.active_only" not in caplog.text
    assert all(
        stretch.time[-1] > 6 and stretch.time[0] < 0.3 for stretch in run.predictions()[0].replayed
    )
    page = (run.workdir / "report.html").read_text("utf-8")
    assert 'class="warning">Windows were chosen by amplitude' in page
    assert "anna_takes, holdout" in page and list(run.ranking.data) == ["anna_takes, holdout"]


def test_a_crop_keeps_the_same_times_of_every_take(takes, tmp_path):
    run = run_on(takes | {"crop_ms": (2200, 4000)}, tmp_path)
    (tested,) = run.predictions()
    assert accuracy(run) > 0.98 and 2.2 < tested.time.min() <= 2.4 and tested.time.max() == 4
    with pytest.raises(emgjax.UserError, match="leaves nothing"):
        run_on(takes | {"crop_ms": (9000, 9500)}, tmp_path / "late")


@pytest.mark.parametrize(
    "setting", [{"trim_ms": 500}, {"crop_ms": (0, 9000)}, {"active_only": True}]
)
def test_a_setting_that_changes_nothing_says_so(setting, tmp_path):
    data = emgjax.load_dataset(**write_takes(tmp_path, rest_seconds=0), **setting)
    (note,) = data.read(1)[0].notes
    assert note.startswith(f"data.{next(iter(setting))}") and "changes nothing" in note


def test_inspect_puts_it_in_the_command_only_for_such_takes(takes, tmp_path, capsys):
    assert "--config.data.active_only=True" in advised([takes["path"]], tmp_path, capsys)[0]
    write_takes(tmp_path, rest_seconds=0)
    assert "active_only" not in advised([tmp_path], tmp_path, capsys)[0]


@pytest.mark.usefixtures("no_report")
def test_inspects_command_does_as_well_as_a_crop_on_real_takes(real_data, tmp_path, capsys):
    people = "--config.data.subjects=2,3"
    given = [real_data / "myo_takes", people, "--config.data.rate=200"]
    (command,) = advised(given, tmp_path, capsys)
    cropping = command.replace("active_only=True", "crop_ms=2000,3500")
    for name, line in (("active", command), ("crop", cropping)):
        assert main([*shlex.split(line)[1:], f"--workdir={tmp_path / name}"]) == 0
    active, crop = (accuracy(emgjax.load(tmp_path / name)) for name in ("active", "crop"))
    assert command != cropping and active > crop - 0.02


@pytest.mark.parametrize("name", ["3dc", "ciil"])
def test_inspect_suggests_nothing_for_real_steady_contractions(name, real_data, tmp_path, capsys):
    commands = advised([real_data / name], tmp_path, capsys)
    assert commands and not any("active_only" in command for command in commands)


def test_sessions_are_chosen_like_subjects(tmp_path):
    run = worn.run(tmp_path / "two", {"data.sessions": (1, 3)})
    assert set(run.predictions()[0].session) == {3}
    with pytest.raises(emgjax.UserError, match="no session 7, only 1"):
        emgjax.run(emgjax.get_config("lda", {"data.sessions": 7}), tmp_path, data=toy.dataset())
