"""Bursts, wrong rates, lost packets, torn rows and unwired inputs. No real hardware is involved."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
import worn

import emgjax
from emgjax.cli import main, prompting, wearing
from emgjax.data.devices import Device, input_names, open_board, with_gaps
from emgjax.data.formats.text import stream_rows
from emgjax.data.options import DataOptions
from emgjax.data.pace import Pace
from emgjax.live.fresh import fresh_decisions

SAVED = Path(__file__).parents[1] / "fixtures/recogniser_v4"
SIGNAL = np.tile(worn.trial(9, 2)[0], (4, 1)).astype(np.float32)
BRIEF = "--gestures=a", "--repetitions=1", "--activity=0", "--board=any"


class Sent:
    """Samples at `rate`, on a clock of its own, that are handed over `every` so many seconds."""

    def __init__(self, rate=200, every=0.02, jitter=0.0):
        self.now, self.count, self.rate, self.every = 0.0, 0, rate, every
        self.jitter, self.rng = jitter, np.random.default_rng(0)

    def read(self):
        self.now += 0.005
        if self.now > 20:
            raise EOFError
        delivered = (self.now - self.rng.uniform(0, self.jitter)) // self.every * self.every
        first, self.count = self.count, max(self.count, int(delivered * self.rate))
        return SIGNAL[first : self.count] if self.count > first else None

    def pace(self, rate=200):
        return Pace(rate, lambda: self.now)


@pytest.fixture(scope="module")
def recogniser():
    return emgjax.Recogniser.load(SAVED)


@pytest.fixture
def board(monkeypatch):
    def connect(sent, change=lambda samples: samples):
        def read():
            return None if (samples := sent.read()) is None else change(samples)

        device = Device(read, 200, input_names(8))
        monkeypatch.setattr(wearing, "open_board", lambda *_: contextlib.nullcontext(device))
        monkeypatch.setattr(prompting, "Pace", sent.pace)
        monkeypatch.setattr("emgjax.live.fresh.Pace", sent.pace)

    return connect


FAULTS = [
    ({"every": 0.5}, r"bursts, about every 0\.5 s.*FTDI latency timer"),
    ({"rate": 100}, "About (99|100|101) samples come a second, where 200"),
    ({"rate": 300}, "About (299|300|301) samples come a second, where 200"),
]


@pytest.mark.parametrize(("fault", "message"), FAULTS)
def test_predict_says_what_is_wrong_acts_on_nothing_and_gives_up(fault, message, recogniser):
    sent, told = Sent(**fault), []
    with pytest.raises(emgjax.UserError, match=message):
        next(fresh_decisions(recogniser, Device(sent.read, 200), told.append, sent.pace()))
    assert len(told) == 1 and sent.now < 15


@pytest.mark.parametrize(("fault", "message"), [*FAULTS, ({"rate": 250}, "About 2(49|50|51) samp")])
def test_record_says_so_too_and_saves_nothing(fault, message, board, tmp_path, capsys):
    board(Sent(**fault))
    assert main(["record", str(tmp_path), *BRIEF]) == 2
    assert re.search(message, capsys.readouterr().err) and not list(tmp_path.iterdir())


@pytest.mark.parametrize("usual", [{"rate": 194}, {"rate": 206}, {"every": 0.2}, {"jitter": 0.15}])
def test_a_real_devices_jitter_and_clock_error_pass(usual, recogniser):
    sent, told = Sent(**usual), []
    decisions = list(fresh_decisions(recogniser, Device(sent.read, 200), told.append, sent.pace()))
    assert told == ["Ready."] and len(decisions) > 360


def test_predict_does_not_wait_in_silence_for_a_silent_device(recogniser):
    sent, told = Sent(rate=0), []
    with pytest.raises(emgjax.UserError):
        next(fresh_decisions(recogniser, Device(sent.read, 200), told.append, sent.pace()))
    assert len(told) == 2 and "Waiting for samples" in told[0]


def test_channels_choose_a_boards_inputs_and_the_recogniser_remembers_them(board, tmp_path, capsys):
    board(Sent())
    takes = str(tmp_path / "takes")
    command = ["record", takes, *BRIEF, "--seconds=1.6", "--rest=0.3"]
    assert (
        main([*command, "--config.data.channels=2,9"]) == 2 and "0 to 7" in capsys.readouterr().err
    )
    assert (
        main([*command, "--gestures=a,b", "--repetitions=2", "--config.data.channels=1,4,6,7"]) == 0
    )
    data = emgjax.load_dataset("folder", takes)
    assert data.setup.channels == ("ch2", "ch5", "ch7", "ch8")
    assert (data.read(1)[0].signal[0] == SIGNAL[:, [1, 4, 6, 7]]).all(1).any()
    run = emgjax.run(
        emgjax.get_config("recommended", {"data.path": takes}), tmp_path / "run", report=False
    )
    board(Sent())
    assert (
        main(["predict", str(run.workdir), "--board=any", "--out", str(tmp_path / "out.csv")]) == 0
    )
    expected = run.recogniser().push(SIGNAL[:4000, [1, 4, 6, 7]])
    time, _, confidence, *_ = (tmp_path / "out.csv").read_text().splitlines()[100].split(",")
    assert [float(confidence)] == [
        d.confidence for d in expected if round(d.time, 6) == float(time)
    ]


def test_the_counter_shows_where_samples_were_lost():
    whole = with_gaps(np.ones((4, 1), np.float32), np.array([250, 252, 0, 2, 2]), step=2)
    assert np.isnan(whole[:, 0]).tolist() == [False, True, False, False, False]


def test_packets_that_a_cyton_lost_are_gaps(tmp_path):
    from brainflow import BoardShim, DataFilter

    kept = np.flatnonzero(np.r_[True, np.random.default_rng(0).random(399) > 0.3])
    rows = np.zeros((BoardShim.get_num_rows(0), len(kept)))
    rows[0], rows[1] = kept % 256, kept
    rows[BoardShim.get_timestamp_channel(0)] = 1.7e9 + kept / 2500
    DataFilter.write_file(rows, str(tmp_path / "lossy.tsv"), "w")
    samples = []
    with open_board(
        "playback_file", [f"file={tmp_path / 'lossy.tsv'}", "master_board=cyton"]
    ) as cyton:
        for chunk in (cyton.read() for _ in range(10_000)):
            samples += [] if chunk is None else chunk[:, 0].tolist()
            if len(samples) > kept[-1]:
                break
    places = np.arange(kept[-1] + 1)
    np.testing.assert_array_equal(samples, np.where(np.isin(places, kept), places, np.nan))


@pytest.mark.parametrize(
    ("lost", "status", "message"), [(0.3, 2, "were lost"), (0.003, 0, "samples lost")]
)
def test_record_says_what_was_lost_and_refuses_a_spoilt_take(
    lost, status, message, board, tmp_path, capsys
):
    rng = np.random.default_rng(0)
    board(Sent(), lambda samples: np.where(rng.random((len(samples), 1)) < lost, np.nan, samples))
    assert main(["record", str(tmp_path), *BRIEF, "--rest=1"]) == status
    assert message in capsys.readouterr().err and bool(list(tmp_path.iterdir())) == (not status)


@pytest.mark.parametrize("first", ["7", "3,4", "-1,2,3,1,2,3"])
def test_a_torn_first_row_is_a_gap(first):
    rows = list(stream_rows([first, "1,2,3", "4,5,6", "7,8,9"], DataOptions()))
    np.testing.assert_array_equal(rows, [[np.nan] * 3, [1, 2, 3], [4, 5, 6], [7, 8, 9]])


def test_a_torn_second_row_does_not_change_the_width():
    rows = list(stream_rows(["1,2,3", "4,5", "7,8,9"], DataOptions()))
    np.testing.assert_array_equal(rows, [[1, 2, 3], [np.nan] * 3, [7, 8, 9]])


@pytest.mark.parametrize(
    "flag", ["seconds=inf", "seconds=nan", "seconds=0.001", "rest=0", "activity=inf"]
)
def test_impossible_times_are_refused(flag, tmp_path, capsys):
    assert main(["record", str(tmp_path), *BRIEF, f"--{flag}"]) == 2
    assert f"--{flag.split('=')[0]} must be from" in capsys.readouterr().err


def test_each_round_can_have_three_efforts(board, tmp_path, capsys):
    board(Sent())
    assert main(["record", str(tmp_path), *BRIEF, "--rest=0.5", "--effort=levels"]) == 0
    assert re.findall(r", (\w+): NOW a", capsys.readouterr().err) == ["WEAK", "MEDIUM", "STRONG"]
    takes = emgjax.load_dataset("folder", tmp_path).read(1)
    assert [take.segments[1][2:4] for take in takes] == [("a", 1)] * 3
