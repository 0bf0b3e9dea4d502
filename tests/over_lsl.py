"""A simulated wearer on LSL, who follows the prompts. Run it only inside `unshare -n`."""

import fcntl
import itertools
import socket
import struct
import threading
import time

import numpy as np
import worn

import emgjax
from emgjax.cli import main, prompting
from emgjax.live import fresh

assert [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))] == []
SET_FLAGS, UP_AND_RUNNING = 0x8914, 0x41
fcntl.ioctl(socket.socket(), SET_FLAGS, struct.pack("16sH14x", b"lo", UP_AND_RUNNING))

import pylsl  # noqa: E402

asked = ["rest"]
heard = []


def wear():
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("arm", "EMG", 9, worn.RATE, "float32", "arm"))
    began = time.monotonic()
    for number in itertools.count():
        time.sleep(max(began + number * 4 / worn.RATE - time.monotonic(), 0))
        emg = worn.held(worn.GESTURES[asked[0]], number, 4)
        outlet.push_chunk(np.c_[np.full(4, number), emg].tolist())


def follow(line, heading, detail=""):
    asked[0] = heading.partition("NOW ")[2] or "rest"


def listen():
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "emgjax")[0])
    names = inlet.info().desc().child("gestures").child("name").child_value()
    heard.append((names, inlet.info().get_channel_labels()))
    while True:
        heard.append(inlet.pull_sample()[0])


def until_heard(*given, decisions=fresh.fresh_decisions):
    return itertools.takewhile(lambda _: len(heard) < 30, decisions(*given))


threading.Thread(target=wear, daemon=True).start()
prompting.Line.show = follow
source = "--lsl=arm", "--config.data.channels=1,2,3,4,5,6,7,8"
brief = "--seconds=0.8", "--rest=0.2", "--activity=0", "--repetitions=2"
assert main(["record", "takes", "--gestures=fist,open", *source, *brief]) == 0
settings = {"data.path": "takes", "data.trim_ms": 100, "protocol.rest": False}
settings |= {"inputs.name": "mav", "signal.window_ms": 150, "threshold.target": 1.0}
emgjax.run(emgjax.get_config("recommended", settings), "run", report=False)

asked[0] = "open"
threading.Thread(target=listen, daemon=True).start()
fresh.fresh_decisions = until_heard
assert main(["predict", "run", "--lsl=arm", "--send=lsl", "--out=decided.csv"]) == 0
assert heard[0] == ("fist", ["gesture", "accepted", "confidence", "intensity"])
gesture, _, confidence, intensity = np.median(heard[1:30], axis=0)
assert gesture == 1 and confidence > 0.5 and 0.6 < intensity < 1.4, heard
assert heard[-1] == [-1, 0, 0, 0]
