"""Signal as it arrives: from a BrainFlow board, an LSL stream, or as rows of text on a pipe."""

import contextlib
import queue
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax._common.errors import UserError, look_up
from emgjax.data.formats import pauses

_POLL_SECONDS = 0.005
_SEARCH_SECONDS = 5.0
# How far a board's packet counter advances with each sample. Other boards count in other ways.
_COUNTER_STEPS = {"cyton": 1, "cyton_daisy": 2, "synthetic": 1}
_COUNTER_WRAP = 256


class Device(NamedTuple):
    """`read()` waits a moment, and gives the (samples, channels) that have come, or None if none.

    It raises `EOFError` when no more will come. `names` are the channels', where they are known.
    """

    read: Callable[[], np.ndarray | None]
    rate: float
    names: tuple[str, ...] = ()


def input_names(count: int) -> tuple[str, ...]:
    return tuple(f"ch{number + 1}" for number in range(count))


def with_channels(device: Device, channels: Sequence[int | str]) -> Device:
    """With only these of its inputs, by name or by their place from 0."""
    count = len(device.names)
    places = {place: place % count for place in range(-count, count)}
    choices: dict[Any, int] = places | {name: n for n, name in enumerate(device.names)}
    for channel in (channel for channel in channels if channel not in choices):
        raise UserError(
            f"data.channels has {channel!r}, but the device's EMG inputs are 0 to {count - 1}, "
            f"or by name {device.names[0]} to {device.names[-1]}."
        )
    chosen = [choices[channel] for channel in channels]

    def read() -> np.ndarray | None:
        return None if (samples := device.read()) is None else samples[:, chosen]

    return Device(read, device.rate, tuple(device.names[place] for place in chosen))


def with_gaps(samples: np.ndarray, counter: np.ndarray, step: int) -> np.ndarray:
    """With a row of NaN for each lost sample. `counter` also has the count before the first."""
    lost = np.maximum(np.diff(counter).astype(int) % _COUNTER_WRAP // step, 1) - 1
    return pauses.with_gaps(samples, np.arange(len(samples)), lost).astype(np.float32)


def from_rows(rows: Iterable[np.ndarray], rate: float) -> Device:
    """A thread takes the rows as they come, so that a read never blocks."""
    arrived = queue.SimpleQueue[Any]()

    def listen() -> None:
        try:
            for row in rows:
                arrived.put(row)
            raise EOFError
        except Exception as error:
            arrived.put(error)

    def read() -> np.ndarray | None:
        time.sleep(_POLL_SECONDS)
        items = [arrived.get() for _ in range(arrived.qsize())]
        if items and isinstance(items[-1], Exception):
            if len(items) == 1:
                raise items[0]
            arrived.put(items.pop())
        return np.array(items) if items else None

    threading.Thread(target=listen, daemon=True).start()
    return Device(read, rate)


@contextlib.contextmanager
def open_board(name: str, options: Sequence[str]) -> Iterator[Device]:
    """A board by BrainFlow's name for it. `options` are KEY=VALUE of its `BrainFlowInputParams`."""
    try:
        from brainflow import BoardIds, BoardShim, BrainFlowError, BrainFlowInputParams

        # It finds its own library with `pkg_resources`, which warns, or may be missing.
        with warnings.catch_warnings(action="ignore"):
            BoardShim.disable_board_logger()
    except ImportError as error:
        raise UserError(
            f'--board needs BrainFlow ({error}). In a clone: pip install ".[brainflow]"'
        ) from None

    boards = {board.name.lower().removesuffix("_board"): board.value for board in BoardIds}

    def board_id(name: str) -> int:
        return look_up("board", name.lower().removesuffix("_board"), boards)

    parameters = BrainFlowInputParams()
    for key, _, value in (option.partition("=") for option in options):
        kind = type(look_up("--board-option", key, vars(parameters)))
        try:
            setattr(parameters, key, board_id(value) if key == "master_board" else kind(value))
        except ValueError as error:
            raise UserError(f"--board-option {key} cannot be {value!r}: {error}") from None

    counter = np.empty(0)

    def read() -> np.ndarray | None:
        nonlocal counter
        time.sleep(_POLL_SECONDS)
        rows = board.get_board_data()
        samples = rows[channels].T.astype(np.float32)
        if not (step and len(samples)):
            return samples if len(samples) else None
        counts = rows[BoardShim.get_package_num_channel(kind)]
        counter = np.r_[counter[-1:] if len(counter) else counts[:1], counts]
        return with_gaps(samples, counter, step)

    try:
        board = BoardShim(board_id(name), parameters)
        kind = board.get_board_id()  # For a playback, that of the board that was recorded.
        channels, rate = BoardShim.get_emg_channels(kind), BoardShim.get_sampling_rate(kind)
        step = {boards[known]: size for known, size in _COUNTER_STEPS.items()}.get(kind)
        board.prepare_session()
        try:
            board.start_stream()
            yield Device(read, float(rate), input_names(len(channels)))
        finally:
            with contextlib.suppress(BrainFlowError):
                board.release_session()
    except BrainFlowError as error:
        raise UserError(
            f"BrainFlow cannot read EMG from the board {name} ({error}). Check that it is on, and "
            "its --board-option values, such as serial_port=/dev/ttyUSB0."
        ) from error


def import_lsl() -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:  # The latter if it cannot find liblsl.
        raise UserError(f'LSL needs pylsl ({error}). In a clone: pip install ".[lsl]"') from None
    return pylsl


@contextlib.contextmanager
def open_lsl(name: str) -> Iterator[Device]:
    """The LSL stream of that name, from its next sample on."""
    pylsl = import_lsl()
    deadline = time.monotonic() + _SEARCH_SECONDS
    streams: dict[str, Any] = {}
    while name not in streams and time.monotonic() < deadline:
        # In under a second, LSL only asks by multicast, which many networks drop.
        streams |= {stream.name(): stream for stream in pylsl.resolve_streams(1.0)}
    if name not in streams:
        others = f"There are: {', '.join(sorted(streams))}" if streams else "There is none at all"
        raise UserError(f"No LSL stream is called {name!r}. {others}.")
    stream = streams[name]
    if not stream.nominal_srate() or stream.channel_format() == pylsl.cf_string:
        raise UserError(f"The LSL stream {name!r} is no signal: it needs numbers at a fixed rate.")
    inlet = pylsl.StreamInlet(stream)

    def read() -> np.ndarray | None:
        time.sleep(_POLL_SECONDS)
        try:
            samples, _ = inlet.pull_chunk()
        except pylsl.util.LostError:
            raise EOFError from None
        return np.array(samples, np.float32) if samples else None

    try:
        yield Device(read, stream.nominal_srate(), input_names(stream.channel_count()))
    finally:
        inlet.close_stream()
