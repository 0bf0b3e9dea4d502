"""The command that `emgjax inspect` prints reads the folder rightly."""

import itertools
import shlex

import numpy as np
import pytest

import emgjax
from emgjax.cli import main
from emgjax.cli.overrides import split_overrides
from emgjax.data.inspection import describe, survey
from emgjax.data.options import DataOptions

LEVELS = np.array([[1, 1, 1], [30, 5, 5], [5, 30, 5], [5, 5, 30]])
WORDS = ("rest", "hand_open", "fist", "wrist_up")


@pytest.fixture(autouse=True)
def no_plot(monkeypatch):
    monkeypatch.setattr(describe, "draw", lambda *_: None)


def save(path, labels, *, column=False):
    path.parent.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(list(path.name.encode()))
    signal = (rng.normal(size=(len(labels), 3)) * 3 * LEVELS[labels]).round()
    table = np.column_stack([signal, labels]) if column else signal
    np.save(path, table) if path.suffix == ".npy" else np.savetxt(path, table, "%d", ",")


def advised(path, **options):
    """The printed text, the command's settings with the rate put in, and their data set."""
    text = describe.inspect(DataOptions("folder", path, **options), path / "plot.png")
    words, settings = split_overrides(shlex.split(text.splitlines()[-1].replace("RATE", "200")))
    assert words == ["emgjax", "run", "--config=recommended"]
    data = {k.removeprefix("data."): v for k, v in settings.items() if k.startswith("data.")}
    return text, settings, emgjax.load_dataset(**data)


@pytest.mark.parametrize(
    "form",
    [
        "S{s}/day{d}/R_{r}_C_{g}.npy",
        "P{s}/{split}/EMG/emg_gesture_{r}_{g}.npy",
        "P{s}/{split}/EMG/emg_gesture_{g}_{r}.npy",
        "{s}-{d}/{g}_{r}.npy",
        "{who}/{split}/{word}/take {r}.npy",
        "it's here/{who}_{split}_{word}_{r}.npy",
        "{split}/sub-0{s}/{word}{r}.npy",
        "s{s}/2024-01-0{d}/s{s}_g{g}_t{r}.npy",
    ],
)
def test_fields_in_the_paths(tmp_path, form):
    truth = {}
    for s, d, r, g in itertools.product((1, 2), (1, 2), range(3), range(4)):
        words = {"who": ("", "ada", "bo")[s], "split": ("", "train", "test")[d], "word": WORDS[g]}
        name = form.format(s=s, d=d, r=r, g=g, **words)
        save(tmp_path / name, np.full(60, g))
        truth[name] = s, d, r, g
    (tmp_path / "README.txt").write_text("Our study.")
    _, settings, dataset = advised(tmp_path)
    pairs = [
        (
            truth[own.source],
            (subject, own.session, own.segments[0].repetition, own.segments[0].label),
        )
        for subject in dataset.subjects
        for own in dataset.read(subject)
    ]
    assert len(pairs) == len(truth)
    for field in range(4):
        right, found = ([pair[side][field] for pair in pairs] for side in (0, 1))
        assert len(set(right)) == len(set(found)) == len(set(zip(right, found, strict=True)))
    assert dataset.setup.rest in (0, "rest")
    assert settings["protocol.name"] == "cross_session"
    assert settings.get("protocol.train_sessions") == ("train" if "split" in form else None)


def test_a_label_column_and_a_torn_row(tmp_path):
    for person, gesture in itertools.product((17, 42), (0, 1, 3)):
        labels = np.repeat([2, gesture] * 3 + [2], 40)
        save(tmp_path / f"{person}/{gesture}.txt", labels, column=True)
    with (tmp_path / "42/3.txt").open("a") as file:
        file.write("1,2")
    text, settings, dataset = advised(tmp_path)
    assert (dataset.subjects, dataset.setup.rest, dataset.setup.grid) == ((17, 42), 2, (1, 3))
    assert {segment.repetition for segment in dataset.read(42)[2].segments} == {1, 2, 3}
    assert "samples per second for RATE" in text
    assert "protocol.name" not in settings


def test_labels_in_second_files(tmp_path):
    labels = np.repeat([0, 1, 0, 2] * 3 + [0], 40)
    for person in ("ada", "bo"):
        save(tmp_path / f"{person}_emg.npy", labels)
        np.savetxt(tmp_path / f"{person}_labels.txt", labels, "%d")
    _, settings, dataset = advised(tmp_path)
    assert settings["data.labels_pattern"] == "{subject}_labels.txt"
    assert (dataset.subjects, dataset.setup.rest) == (("ada", "bo"), 0)


def test_one_take_gets_blocks_and_given_settings_stay(tmp_path):
    for gesture in range(4):
        save(tmp_path / f"{gesture}.npy", np.full(600, gesture))
    text, settings, dataset = advised(tmp_path, rate=100, rest_label=3, channels=(2, 0))
    assert (settings["data.blocks"], "RATE" in text) == (5, False)
    assert (dataset.setup.rate, dataset.setup.rest, dataset.setup.grid) == (100, 3, (1, 2))


def test_a_number_outside_the_session_is_no_repetition(tmp_path):
    for s, d, g in itertools.product(range(3), (1, 2), range(4)):
        save(tmp_path / f"00{s}/day{d}/G{g}.npy", np.full(600, g))
    assert advised(tmp_path)[1]["data.pattern"] == "{subject}/day{session}/G{label}.npy"


def test_two_studies_are_not_one_set_of_people(tmp_path):
    for s, g, r in itertools.product((1, 2), range(3), range(3)):
        save(tmp_path / f"LongTraining/subject{s}/day1/C{g}_R{r}.npy", np.full(60, g))
        save(tmp_path / f"Pilot/subject{s}/C{g}_R0.npy", np.full(60, g))
    text, _, dataset = advised(tmp_path)
    assert "separate studies" in text
    assert len(dataset.read(1)) == 9


def test_a_large_folder_is_only_sampled(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_ENOUGH_BYTES", 2**17)
    for s, g, r in itertools.product(range(3), range(2), range(3)):
        save(tmp_path / f"S{s}_C{g}_R{r}.npy", np.full(60, g))
    text, _, dataset = advised(tmp_path)
    assert "Only 6 of 18 files, of 1 of 3 subjects" in text
    assert dataset.subjects == (0, 1, 2)
    assert "to save time" not in advised(tmp_path, subjects=(1, 2))[0]


def test_a_letter_is_tested_against_the_signal(tmp_path):
    for person, cycle, motion in itertools.product((1, 2), (1, 2, 3), (1, 2)):
        save(tmp_path / f"P{person}C{cycle}M{motion}.npy", np.full(200, motion))
    text, settings, _ = advised(tmp_path)
    assert settings["data.pattern"] == "P{subject}C{repetition}M{label}.npy"
    assert "1, 2 (after 'm')     it changes the signal most" in text
    assert "Only a letter names the subject" in text.partition("Unsure")[2]


@pytest.mark.parametrize(("longer", "field"), [(0, "channel"), (10, "session")])
def test_files_of_one_channel_are_electrodes_if_they_are_equally_long(longer, field, tmp_path):
    for p, r, s, g in itertools.product((1, 2), (1, 2, 3), (1, 2), (1, 2)):
        path = tmp_path / f"P{p}S{s}G{g}R{r}.npy"
        save(path, np.full(200 + longer * s, g))
        np.save(path, np.load(path)[:, [s - 1]])
    _, settings, data = advised(tmp_path)
    assert settings["data.pattern"] == f"P{{subject}}S{{{field}}}G{{label}}R{{repetition}}.npy"
    assert data.setup.grid == (1, 2 if field == "channel" else 1)


@pytest.mark.parametrize(("folder", "field"), [("S1", "session"), ("takes", "subject")])
def test_a_number_within_one_persons_folder_is_no_subject(folder, field, tmp_path):
    for effort, g, r in itertools.product((20, 50), (1, 2), (1, 2, 3)):
        save(tmp_path / f"{folder}/{effort}_C{g}_R{r}.npy", np.full(200, g))
    pattern = advised(tmp_path)[1]["data.pattern"]
    assert pattern == f"{folder}/{{{field}}}_C{{label}}_R{{repetition}}.npy"


@pytest.mark.parametrize(("folders", "subjects"), [((11, 12, 13), (11, 12, 13)), ((7, 8), (0, 1))])
def test_a_letter_is_tested_against_the_nesting(folders, subjects, tmp_path):
    for h, p, r, g in itertools.product(folders, range(2), range(3), (1, 2)):
        save(tmp_path / f"h{h}/p{p}_r{r}_{WORDS[g]}.npy", np.full(60, g))
    assert advised(tmp_path)[2].subjects == subjects


def test_the_files_of_other_sensors_are_left_out(tmp_path):
    for r, g, kind in itertools.product(range(3), (1, 2), ("emg", "orientation", "pose")):
        save(tmp_path / f"{WORDS[g]}-{r}-{kind}.csv", np.full(60, g))
    assert advised(tmp_path)[1]["data.pattern"] == "{label}-{repetition}-emg.csv"


def test_columns_that_only_their_values_gave_away_are_named_in_the_command(tmp_path):
    rng = np.random.default_rng(0)
    for r, g in itertools.product(range(3), (1, 2)):
        held = rng.normal(size=(50, 3)).repeat(4, axis=0)
        np.save(tmp_path / f"{WORDS[g]}_{r}.npy", np.c_[rng.normal(size=(200, 2)), held])
    assert advised(tmp_path)[1]["data.channels"] == (0, 1)


def test_a_label_at_both_ends_of_each_file_is_rest(tmp_path, capsys):
    for take, who in enumerate("AB" * 5):
        save(tmp_path / f"{who}/{take}.csv", np.repeat([0, 1, 2, 3, 0], 90), column=True)
    assert main(["inspect", str(tmp_path), "--config.data.rate=200"]) == 0
    command = shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]
    command.remove("--config.data.rest_label=0")
    assert main([*command, "--dry-run"]) == 2
    assert "data.rest_label=0" in capsys.readouterr().err


def test_a_command_that_would_be_refused_is_corrected(tmp_path, capsys):
    for g, r in [*itertools.product((1, 2, 3), range(1, 5)), *((1, r) for r in range(5, 12))]:
        save(tmp_path / f"gesture{g}_rep{r}.npy", np.full(200, g))
    assert main(["inspect", str(tmp_path), "--config.data.rate=200"]) == 0
    command = shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]
    assert command[-1] == "--config.protocol.repetitions=1,2,3,4"
    assert main([*command, "--dry-run"]) == 0


def test_or_else_its_cause_stands_in_its_place(tmp_path, capsys):
    for g, r in itertools.product((1, 2), range(3)):
        save(tmp_path / f"gesture{g}_rep{r}.npy", np.full(60, g))
    assert main(["inspect", str(tmp_path), "--config.data.rate=2000"]) == 0
    before, _, cause = capsys.readouterr().out.partition("There is no command to run")
    assert "window" in cause and "emgjax run" not in before + cause
