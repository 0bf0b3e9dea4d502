"""Decisions to other programs: as LibEMG's UDP messages, or as an LSL stream."""

import contextlib
import functools
import socket
import time
import urllib.parse
from collections.abc import Callable, Iterable, Iterator, Sequence

from emgjax._common.errors import UserError, log_warning
from emgjax._common.recording import Name
from emgjax.config.pipelines import class_index
from emgjax.data.devices import import_lsl
from emgjax.live.decision import Decision
from emgjax.live.recogniser import Recogniser

Send = Callable[[Decision], None]
_LSL_NAME = "emgjax"
_LSL_CHANNELS = "gesture", "accepted", "confidence", "intensity"
_LAST_WORD_SECONDS = 0.2
_STOP = Decision(0.0, None, 0.0, False)


def numbered(recogniser: Recogniser, order: str | None) -> list[Name]:
    """The gestures in the order of their numbers in a message. `order` names them, with commas."""
    gestures = recogniser.gestures
    if not order:
        return list(gestures)
    places = [class_index(name.strip(), gestures, recogniser.setup) for name in order.split(",")]
    if sorted(places) != list(range(len(gestures))):
        raise UserError(f"--send-order must name each of {', '.join(map(str, gestures))} once.")
    return [gestures[place] for place in places]


@contextlib.contextmanager
def opened(target: str, gestures: Sequence[Name], rest: Name | None, form: str) -> Iterator[Send]:
    """A function that sends a decision. However the program ends, the last message says stop."""
    with _lsl(gestures) if target == "lsl" else _udp(target, gestures, rest, form) as send:
        try:
            yield send
        finally:
            send(_STOP)


def sent(decisions: Iterable[Decision], senders: Sequence[Send]) -> Iterator[Decision]:
    for decision in decisions:
        for send in senders:
            send(decision)
        yield decision


def message(decision: Decision, gestures: Sequence[Name], rest: Name | None, form: str) -> str:
    """As LibEMG's `ClassifierController` reads it, with that `output_format`.

    A rejection is the class -1. Probabilities cannot say that, so there it is rest. Its speed is 0.
    """
    acted_on = decision.gesture if decision.accepted else None
    speed = f"{decision.intensity * decision.accepted:.4f}"
    if form == "predictions":
        return f"{-1 if acted_on is None else gestures.index(acted_on)} {speed}\n"
    certain = rest if acted_on is None else acted_on
    return " ".join(
        [*(f"{gesture == certain:.2f}" for gesture in gestures), speed, str(time.time())]
    )


@contextlib.contextmanager
def _udp(target: str, gestures: Sequence[Name], rest: Name | None, form: str) -> Iterator[Send]:
    usage = f"--send takes lsl, or an address such as udp://127.0.0.1:12346, not {target!r}."
    try:
        url = urllib.parse.urlsplit(target)
        if not (url.scheme == "udp" and url.hostname and url.port) or url.path.strip("/"):
            raise UserError(usage)
        found = socket.getaddrinfo(url.hostname, url.port, type=socket.SOCK_DGRAM)
    except ValueError:
        raise UserError(usage) from None
    except OSError as error:
        raise UserError(f"Cannot find the host of --send {target}: {error}.") from None
    # LibEMG listens on IPv4, and "localhost" may stand for both.
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    warn_once = functools.cache(log_warning)

    def send(decision: Decision) -> None:
        try:
            channel.sendto(message(decision, gestures, rest, form).encode(), address)
        except OSError as error:
            warn_once(f"Cannot send to {target}: {error.strerror}. Deciding goes on.")

    with socket.socket(family, socket.SOCK_DGRAM) as channel:
        yield send


@contextlib.contextmanager
def _lsl(gestures: Sequence[Name]) -> Iterator[Send]:
    pylsl = import_lsl()
    stream = pylsl.StreamInfo(
        _LSL_NAME, "Control", len(_LSL_CHANNELS), pylsl.IRREGULAR_RATE, "float32", _LSL_NAME
    )
    stream.set_channel_labels(list(_LSL_CHANNELS))
    names = stream.desc().append_child("gestures")
    for gesture in gestures:
        names.append_child_value("name", str(gesture))
    outlet = pylsl.StreamOutlet(stream)

    def send(decision: Decision) -> None:
        number = -1 if decision.gesture is None else gestures.index(decision.gesture)
        outlet.push_sample([number, decision.accepted, decision.confidence, decision.intensity])

    try:
        yield send
    finally:
        time.sleep(_LAST_WORD_SECONDS)  # Closing the outlet would drop what it has yet to send.
