"""From a board or a pipe to takes on disk, and to live decisions. No real hardware is involved."""

import contextlib
import csv
import io
import itertools
import os
import sys
import threading
import time

import numpy as np
import pytest
import worn

import emgjax
from emgjax.cli import main, prompting, recording, wearing
from emgjax.data import recorded
from emgjax.data.devices import Device
from emgjax.data.pace import Pace
from emgjax.live.fresh import fresh_decisions

SIGNAL = np.concatenate([worn.trial(9)[0]] * 2).astype(np.float32)


class Played:
    """A device on a clock of its own. `stalls` maps a sample to (seconds, whether any are lost)."""

    def __init__(self, stalls=(), backlog=0.0):
        self.now, self.sent, self.lost, self.stalls = backlog, 0, 0, dict(stalls)
        self.silent_until = 0.0

    def read(self):
        self.now += 0.01
        if self.sent >= len(SIGNAL):
            raise EOFError
        for place in [place for place in self.stalls if place <= self.sent]:
            seconds, loses = self.stalls.pop(place)
            self.silent_until, self.lost = self.now + seconds, self.lost + seconds * loses
        due = round((self.now - self.lost) * worn.RATE)
        if self.now < self.silent_until or due <= self.sent:
            return None
        # A backlog comes in small pieces, as rows of text do.
        first, self.sent = self.sent, min(due, self.sent + 30)
        return SIGNAL[first : self.sent]

    def decisions(self, recogniser, told):
        """With the age of each when it was given."""
        recogniser.reset()
        pace = Pace(worn.RATE, lambda: self.now)
        for decision in fresh_decisions(
            recogniser, Device(self.read, worn.RATE), told.append, pace
        ):
            yield decision, self.now - self.lost - decision.time


@pytest.fixture(scope="module")
def recogniser(tmp_path_factory):
    return worn.run(tmp_path_factory.mktemp("run"), turns=(2,)).recogniser()


@pytest.mark.parametrize("loses", [False, True])
def test_no_old_decision_is_given_after_a_backlog_or_a_stall(loses, recogniser):
    told, whole = [], recogniser.classify(SIGNAL)
    given = list(Played({3400: (5, loses)}, backlog=11).decisions(recogniser, told))
    stalled = [decision.time for decision, _ in given if decision.reason == "stalled"]
    assert stalled == pytest.approx([17, 30], abs=0.1)
    assert [text.split()[0] for text in told] == ["Ready.", "The", "Ready."]
    fresh = [(decision, age) for decision, age in given if decision.reason != "stalled"]
    assert max(age for _, age in fresh) < 0.3 and 11 < fresh[0][0].time < 13
    assert len(fresh) > (330 if loses else 230)
    rows = np.searchsorted(whole.time, [decision.time - 1e-6 for decision, _ in fresh])
    assert [decision.accepted for decision, _ in fresh] == whole.accepted[rows].tolist()


def test_a_slow_reader_of_decisions_is_given_no_old_ones(recogniser):
    played, ages = Played(), []
    for count, (decision, age) in enumerate(played.decisions(recogniser, [])):
        played.now += 5 * (count == 20)
        ages += [age] * decision.accepted
    assert len(ages) > 300 and max(ages) < 0.3


def test_a_file_sent_down_a_live_pipe_is_refused(recogniser, tmp_path, monkeypatch, capsys):
    np.savetxt(tmp_path / "rows.csv", SIGNAL[:400], delimiter=",")
    with (tmp_path / "rows.csv").open() as rows:
        monkeypatch.setattr(sys, "stdin", rows)
        assert main(["predict", str(recogniser.save(tmp_path / "model")), "-", "--live"]) == 2
    printed = capsys.readouterr()
    assert "leave --live out" in printed.err and not printed.out


def test_a_terminal_shows_the_gesture_and_its_confidence(recogniser, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stdout", terminal)
    recogniser.reset()
    wearing.show(recogniser, recogniser.push(SIGNAL[:1200]))
    assert "\rfist " in terminal.getvalue() and "█" in terminal.getvalue()


@pytest.fixture
def instant(monkeypatch):
    """Any signal counts as in step."""
    monkeypatch.setattr(Pace, "in_step", lambda *_: True)


@pytest.mark.usefixtures("instant")
def test_calibration_prompts_every_movement(recogniser, capsys):
    chunks = itertools.cycle(np.split(SIGNAL, 600))
    take = wearing.calibration(recogniser, Device(lambda: next(chunks), worn.RATE))
    assert take.signal.shape == ((4 * 5 + 2) * worn.RATE, 8)
    assert capsys.readouterr().err.count("NOW") == 4
    assert [s.label for s in take.segments[1::2]] == ["fist", "open", "pinch", "point"]
    assert {s.label for s in take.segments[::2]} == {"rest"}


def test_minutes_of_activity_are_a_file_each_and_more_can_be_added(tmp_path, monkeypatch):
    chunks = itertools.cycle(np.split(SIGNAL, 60))
    device = Device(lambda: next(chunks), 100)
    monkeypatch.setattr(Pace, "in_step", lambda *_: True)
    monkeypatch.setattr(wearing, "open_board", lambda *_: contextlib.nullcontext(device))
    command = ["record", str(tmp_path), "--gestures=fist", "--repetitions=1", "--board=any"]
    for seconds in (60, 150):
        assert main([*command, f"--activity={seconds}"]) == 0
    data = emgjax.load_dataset("folder", tmp_path)
    takes = [r for r in data.read(data.subjects[0]) if r.segments[0].label == "activity"]
    assert sorted(len(take.signal) / 100 for take in takes) == [30, 60, 60]


@pytest.mark.usefixtures("instant")
def test_a_take_can_be_repeated_and_an_unplugged_device_loses_only_one(
    tmp_path, monkeypatch, capsys
):
    def unplugged_after(chunks):
        sent = itertools.count()

        def read():
            if (number := next(sent)) >= chunks:
                raise emgjax.UserError("unplugged")
            return np.c_[SIGNAL[:10, :2] + number, np.zeros(10)]

        device = Device(read, 100)
        monkeypatch.setattr(wearing, "open_board", lambda *_: contextlib.nullcontext(device))

    answers = iter([True])
    monkeypatch.setattr(recording, "_keyboard", lambda piped: "somebody")
    monkeypatch.setattr(recording, "_asked_again", lambda typed: next(answers, False))
    times = "--seconds=1", "--rest=0.5", "--activity=1", "--repetitions=2"
    command = ["record", str(tmp_path), "--gestures=fist,thumbs up", "--board=any", *times]
    unplugged_after(3 * 21 + 5)
    assert main(command) == 2 and "ch3 flat" in capsys.readouterr().err
    fist, thumbs = emgjax.load_dataset("folder", tmp_path).read(1)
    assert [(s.label, s.start, s.stop) for s in thumbs.segments][1] == ("thumbs up", 50, 150)
    np.testing.assert_array_equal(fist.signal[:10, :2], SIGNAL[:10, :2] + 22)

    unplugged_after(1000)
    assert main([*command, "--config.data.ring=True"]) == 0
    assert "3 takes to record" in capsys.readouterr().err
    setup = emgjax.load_dataset("folder", tmp_path).setup
    assert (setup.rate, setup.ring, setup.rest, setup.background) == (
        100,
        True,
        "rest",
        ("activity",),
    )
    assert main(command) == 2 and "has all these takes" in capsys.readouterr().err


def test_a_stall_starts_the_take_again(monkeypatch):
    played = Played({150: (1, True)})
    monkeypatch.setattr(prompting, "Pace", lambda rate: Pace(rate, lambda: played.now))
    with pytest.raises(prompting.Stalled):
        prompting.follow(Device(played.read, worn.RATE), [("fist", 3)], prompting.Line(), "Take")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--gestures=fist,rest"], "different names"),
        (["--gestures==1+1"], "as a formula"),
        (["--gestures=a", "--subject=../b"], "names a folder"),
        (["--gestures=a", "--board=synthetc"], "Did you mean 'synthetic'"),
        (["--gestures=a", "--board=synthetic", "--board-option=serial=1"], "serial_port"),
        (["--gestures=a"], "--config.data.rate"),
    ],
)
def test_mistakes_in_recording_are_named(flags, message, tmp_path, capsys):
    assert main(["record", str(tmp_path), *flags]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize("rate", [["--config.data.rate=200"], []], ids=["given", "remembered"])
def test_a_take_is_recorded_from_a_pipe(tmp_path, monkeypatch, rate):
    if not rate:
        recorded.describe(tmp_path, 200, 8, {})
    ours, theirs = os.pipe()
    recorded_all = threading.Event()

    def send():
        began = time.monotonic()
        with os.fdopen(theirs, "w") as pipe:
            for number, row in enumerate(SIGNAL[:800]):
                if recorded_all.is_set():
                    return
                time.sleep(max(began + number / worn.RATE - time.monotonic(), 0))
                print(*row, sep=",", file=pipe, flush=True)

    (sender := threading.Thread(target=send)).start()
    flags = "--seconds=0.3", "--rest=0.1", "--activity=0", "--repetitions=1"
    with os.fdopen(ours) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        assert main(["record", str(tmp_path), "--gestures=a", *rate, *flags]) == 0
        recorded_all.set()
        sender.join()
    dataset = emgjax.load_dataset("folder", tmp_path)
    assert not any("Passed over" in note for note in dataset.notes)
    (take,) = dataset.read(1)
    first = np.flatnonzero((take.signal[0] == SIGNAL).all(1))[0]
    np.testing.assert_array_equal(take.signal, SIGNAL[first : first + 100])


def play_back(signal, file):
    """The flags that make BrainFlow play 8 channels as a Cyton would send them, at 250 Hz."""
    from brainflow import BoardIds, BoardShim, DataFilter

    cyton = BoardIds.CYTON_BOARD
    rows = np.zeros((BoardShim.get_num_rows(cyton), len(signal)))
    rows[BoardShim.get_emg_channels(cyton)] = signal.T
    rows[BoardShim.get_timestamp_channel(cyton)] = 1.7e9 + np.arange(len(signal)) / 250
    DataFilter.write_file(rows, str(file), "w")
    options = f"--board-option=file={file}", "--board-option=master_board=cyton"
    return ["--board=playback_file", *options]


@pytest.mark.usefixtures("no_report", "compiled_at_once")
@pytest.mark.parametrize("real", [False, True])
def test_the_readmes_commands_record_train_and_predict_from_a_playback(
    real, request, tmp_path, monkeypatch, capsys
):
    from test_docs import commands

    signal = np.tile(SIGNAL[::3].round(2), (3, 1))
    if real:
        file = request.getfixturevalue("real_data") / "myo_wearings/26082-1/1.txt"
        signal = np.loadtxt(file, delimiter=",")[:, :8]
    monkeypatch.chdir(tmp_path)
    record, train, predict = (
        [word for word in command if not word.startswith("--board")]
        for command in commands("README.md", "## From an armband")
    )
    brief = "--seconds=0.6", "--rest=0.2", "--activity=1", "--repetitions=3", "--gestures=a,b"
    assert main([*record, *brief, *play_back(signal, tmp_path / "long.tsv")]) == 0
    assert emgjax.load_dataset("folder", record[1]).setup.rate == 250
    small = {"train.base_epochs": 1, "train.max_epochs": 1, "train.batch_size": 120}
    small |= {"data.trim_ms": 100, "encoder.dilations": 1, "threshold.target": 0.5}
    assert main([*train, *(f"--config.{key}={value}" for key, value in small.items())]) == 0

    def until_the_playback_ends(*given):
        yield from itertools.takewhile(lambda d: d.reason != "stalled", fresh_decisions(*given))

    monkeypatch.setattr("emgjax.live.fresh.fresh_decisions", until_the_playback_ends)
    predict = [word for word in predict if word != "--calibrate"]
    board = play_back(signal[800:1800], tmp_path / "short.tsv")
    assert main([*predict, *board, "--out=live.csv", "--save=model"]) == 0
    np.savetxt("whole.csv", signal[800:1800], delimiter=",")
    assert main(["predict", "model", "whole.csv", "--out=file.csv"]) == 0
    assert "Ready." in capsys.readouterr().err
    live, from_file = (
        list(csv.reader((tmp_path / name).read_text().splitlines()))[1:]
        for name in ("live.csv", "file.csv")
    )
    assert len(live) > 20 and {*map(tuple, live)} <= {*map(tuple, from_file)}
