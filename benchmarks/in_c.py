"""Recognisers as C: the same decisions as `push`, the time of a step, and its memory.

    python benchmarks/in_c.py DATA_FOLDER [RECOGNISER ...]

Without saved recognisers it trains `recommended`, `everyday`, `stream` and `sdcnn` on one person of
`myo_wearings`. Each then decides on ten minutes of that person's signal, with gaps and a dead
electrode: on this machine, on a Cortex-M4 under QEMU, and as WebAssembly under Node. On Debian:

    apt install gcc gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm clang lld \\
        wasi-libc libclang-rt-dev-wasm32 nodejs
"""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import emgjax
from emgjax import recognition

HERE = Path(__file__).parent / "c"
PERSON = 10000
STRICT = "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"
CORTEX_M4 = "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"
# What c/decide.c writes for each step.
ROW = np.dtype(
    [
        *((name, "<i4") for name in ("gesture", "accepted", "reason")),
        *((name, "<f4") for name in ("confidence", "intensity")),
        ("ticks", "<u4"),
    ]
)
# The board's SysTick counts at 25 MHz, and -icount shift=0 gives each instruction a nanosecond.
INSTRUCTIONS_PER_TICK = 40


def call(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def natively(folder, *options):
    call(
        "cc",
        *STRICT,
        *options,
        "-I.",
        HERE / "decide.c",
        "hand.c",
        "-lm",
        "-onative",
        folder=folder,
    )
    call("./native", folder=folder)


def on_a_cortex_m4(folder):
    compiler = "arm-none-eabi-gcc", *STRICT, "-O2", *CORTEX_M4, "-I."
    call(*compiler, "-fstack-usage", "-c", "hand.c", folder=folder)
    sources = HERE / "decide.c", HERE / "cortex_m4.c", "hand.o"
    linking = "--specs=rdimon.specs", "-Wl,--section-start=.vectors=0", "-lm"
    call(*compiler, "-DCORTEX_M4", *sources, *linking, "-oarm.elf", folder=folder)
    board = "-M", "mps2-an386", "-nographic", "-nic", "none", "-semihosting", "-icount", "shift=0"
    call("qemu-system-arm", *board, "-kernel", "arm.elf", folder=folder)


def under_node(folder):
    target = "--target=wasm32-wasi", "-O2", "-I."
    call("clang", *STRICT, *target, HERE / "decide.c", "hand.c", "-oprogram.wasm", folder=folder)
    call("node", HERE / "run.mjs", folder=folder)


def agreement(folder, pushed, gestures):
    """The share of equal decisions, and the largest differences in confidence and intensity."""
    rows = np.fromfile(folder / "decisions.bin", ROW)[-len(pushed) :]
    (folder / "decisions.bin").unlink()
    expected = [
        (-1 if d.gesture is None else gestures.index(d.gesture), d.accepted, d.reason or "")
        for d in pushed
    ]
    found = [(r["gesture"], r["accepted"], recognition.REASONS[r["reason"]]) for r in rows]
    same = np.array([a == b for a, b in zip(found, expected, strict=True)])
    gaps = [
        np.abs(rows[name] - [getattr(d, name) for d in pushed]).max()
        for name in ("confidence", "intensity")
    ]
    text = f"{same.sum()} of {len(same)} equal; confidence within {gaps[0]:.1e}"
    return f"{text}, intensity within {gaps[1]:.1e}", rows["ticks"]


def memory(folder):
    """On the Cortex-M4, with the maths library: bytes of flash, of the state, and of the stack."""
    alone = "-nostartfiles", "-Wl,--gc-sections,-e,emgjax_step,-u,emgjax_start", "-lm"
    call("arm-none-eabi-gcc", *CORTEX_M4, "hand.o", *alone, "-oalone.elf", folder=folder)
    text, data, _ = map(int, call("arm-none-eabi-size", "alone.elf", folder=folder).split()[6:9])
    fields = re.findall(r"(\w+) [fiub]\[(\d+)\];", (folder / "hand.h").read_text())
    state = sum(int(count) * (1 if kind == "char" else 4) for kind, count in fields)
    stack = sum(int(line.split()[1]) for line in (folder / "hand.su").read_text().splitlines())
    return text + data, state, stack


def pushed_and_timed(recogniser, signal):
    chunks = np.split(signal, len(signal) // recogniser.pipeline.stride)
    pushed = []
    seconds = []
    for chunk in chunks:
        began = time.perf_counter()
        pushed += recogniser.push(chunk)
        seconds.append(time.perf_counter() - began)
    return pushed, np.median(seconds)


def measure(name, recogniser, signal, folder):
    recognition.to_c(recogniser, folder / "hand.c")
    signal.tofile(folder / "samples.bin")
    pushed, push_seconds = pushed_and_timed(recogniser, signal)
    compared = pushed, recogniser.gestures
    print(name)
    natively(folder, "-O2")
    text, ticks = agreement(folder, *compared)
    step = np.mean(ticks) / 1000  # `clock` counts microseconds.
    print(f"  gcc -O2: {text}")
    print(f"  a step takes {step:.4f} ms, and push {1000 * push_seconds / step:.1f} times as long")
    natively(folder, "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    print(f"  with sanitisers: {agreement(folder, *compared)[0]}")
    if shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm"):
        on_a_cortex_m4(folder)
        text, ticks = agreement(folder, *compared)
        median, most = INSTRUCTIONS_PER_TICK * np.quantile(ticks, (0.5, 1))
        print(f"  Cortex-M4: {text}")
        print(f"  a step takes {median:,.0f} instructions, and at most {most:,.0f}")
        flash, state, stack = (size / 1024 for size in memory(folder))
        print(f"  {flash:.0f} KB of flash; {state:.1f} KB of state and {stack:.1f} KB of stack")
    if shutil.which("clang") and shutil.which("node"):
        under_node(folder)
        print(f"  WebAssembly: {agreement(folder, *compared)[0]}", flush=True)


def troubled(recordings):
    """Ten minutes, with a gap each minute and one electrode dead for a minute."""
    signal = np.concatenate([recording.signal for recording in recordings])[: 10 * 60 * 200]
    for start in range(3001, len(signal), 60 * 200):
        signal[start : start + 23] = np.nan
    signal[40_000:52_000, 2] = 0
    return signal


def trained(source, recordings, scratch):
    settings = {"data": source, "protocol.name": "holdout", "protocol.repetitions": range(1, 7)}
    settings |= {"protocol.test_repetitions": (5, 6)}
    for name in ("recommended", "everyday", "stream", "sdcnn"):
        config = emgjax.get_config(name, settings)
        recogniser = emgjax.run(config, scratch / name, report=False).recogniser()
        yield name, recogniser, 0
        if name == "everyday":
            calibration = np.concatenate([r.signal[:2000] for r in recordings if r.session == 2])
            yield "everyday, adapted to a turn", recogniser.adapt(np.roll(calibration, 3, 1)), 3


def main(folder, saved, scratch):
    source = {"name": "myo_readings", "path": f"{folder}/myo_wearings", "subjects": PERSON}
    recordings = emgjax.load_dataset(**source).read(PERSON)
    given = [(path, emgjax.Recogniser.load(path), 0) for path in saved]
    for name, recogniser, turn in given or list(trained(source, recordings, scratch)):
        measure(name, recogniser, np.roll(troubled(recordings), turn, axis=1), scratch)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2:], Path(scratch))
