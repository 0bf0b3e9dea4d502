"""How long `stream` takes to train, to tune for a further wearer, to adapt, and to decide.

    python benchmarks/stream.py DATA_FOLDER

The run starts from an empty cache, and includes reading, compiling, scoring and results.csv.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import emgjax


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def first_decision(model, signal, rate):
    """The seconds from starting `emgjax predict - --live` to its first row."""
    command = sys.executable, "-m", "emgjax", "predict", model, "-", "--live"
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        began = time.perf_counter()
        os.set_blocking(process.stdout.fileno(), False)
        for number, row in enumerate(signal):
            time.sleep(max(began + number / rate - time.perf_counter(), 0))
            os.write(process.stdin.fileno(), f"{','.join(map(str, row))}\n".encode())
            if process.stdout.read():
                process.kill()
                return time.perf_counter() - began


def adapting(model, folder, wearing):
    """Prints the seconds to adapt a saved recogniser to one repetition of a later wearing."""
    recogniser = emgjax.Recogniser.load(model)
    recordings = emgjax.load_dataset("myo_readings", f"{folder}/myo_wearings").read(10000)
    takes = [r.signal[:2000] for r in recordings if r.session == wearing]
    print(f"{timed(lambda: recogniser.adapt(np.concatenate(takes)))[1]:.1f} s")


def in_new_process(function, *arguments):
    process = multiprocessing.get_context("spawn").Process(target=function, args=arguments)
    process.start()
    process.join()


def main(folder, scratch):
    os.environ["EMGJAX_CACHE"] = scratch
    source = {"name": "myo_readings", "path": f"{folder}/myo_wearings"}
    first = {"protocol.repetitions": (1, 2, 3, 4, 5, 6), "data": source}
    config = emgjax.get_config("stream", first)
    run, seconds = timed(lambda: emgjax.run(config, f"{scratch}/run", report=False))
    print(f"The base and {len(run.predictions())} wearers: {seconds:.0f} s")
    for subject in (26082, 10000):
        recogniser, seconds = timed(lambda who=subject: run.recogniser(who, refit=True))
        print(f"A further wearer, ready to use: {seconds:.0f} s")
    signal = emgjax.load_dataset(**source).read(10000)[1].signal
    chunks = np.split(signal[:10_000], 1000)
    seconds = [timed(lambda chunk=chunk: recogniser.push(chunk))[1] for chunk in chunks]
    print(f"The median step: {1000 * np.median(seconds):.3f} ms")
    model = recogniser.save(f"{scratch}/model")
    first_decision(model, signal, 200)
    print(f"The first live decision, with a warm cache: {first_decision(model, signal, 200):.1f} s")
    for wearing, cache in ((2, "an empty"), (3, "a warm")):
        print(f"Adapting, with {cache} cache: ", end="", flush=True)
        in_new_process(adapting, model, folder, wearing)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], scratch)
