"""What a recogniser says at each moment, and what it tells the wearer when something lasts."""

from typing import NamedTuple

from emgjax._common.errors import log_warning
from emgjax._common.recording import Name, Setup

_LASTING_SECONDS = 0.5
_FAULTS = {
    "gap": "is missing samples",
    "saturated": "is saturated",
    "clipped": "is clipped",
    "gain": "looks amplified, against how it was in training",
    "noise": "looks like noise, not muscle",
    "dead": "has too many dead electrodes",
}


class _Fields(NamedTuple):
    time: float
    gesture: Name | None
    confidence: float
    accepted: bool


class Decision(_Fields):
    """What to do at one moment. Act only if `accepted`. It unpacks into its first four fields.

    Attributes:
        time: of the window's end, in seconds since the first sample.
        gesture: by your own label: the one to act on, or else the likeliest. None for bad signal.
        confidence: from 0 to 1.
        reason: why the signal is bad: "gap", "flat", "quiet", "saturated", "clipped", "gain",
            "noise" or "dead". None if it is not.
        channel: the one at fault, counted from 0. None if that is none, or most of them.
        dead: the channels that are dead, and are being rebuilt from the others.
        moved: the armband seems to have moved, and `Recogniser.adapt` would help.
        intensity: how strongly the gesture is made, smoothed for driving a speed. It is 0 at rest
            and for bad signal, and about 1 at the strength of the training signal.
    """

    reason: str | None = None
    channel: int | None = None
    dead: tuple[int, ...] = ()
    moved: bool = False
    intensity: float = 0.0

    def __repr__(self) -> str:
        fields = self._asdict() | {k: v for k, v in vars(self).items() if v != getattr(Decision, k)}
        return f"Decision({', '.join(f'{name}={value!r}' for name, value in fields.items())})"


class Notices:
    """Warns once of each trouble that lasts half a second."""

    def __init__(self, setup: Setup) -> None:
        self._names = setup.channels
        self._since: dict[str, float] = {}
        self._told: set[str] = set()

    def see(self, decision: Decision) -> None:
        troubles = [
            f"{self._channel(channel)} is dead. Carrying on with the others."
            for channel in decision.dead
        ]
        if decision.reason in _FAULTS:
            where = "The signal" if decision.channel is None else self._channel(decision.channel)
            troubles.append(
                f"{where} {_FAULTS[decision.reason]}. Nothing is acted on while it lasts."
            )
        if decision.moved:
            troubles.append(
                "The armband seems to have moved. Make each gesture once, and adapt to that "
                "signal: --calibration, or Recogniser.adapt."
            )
        self._since = {trouble: self._since.get(trouble, decision.time) for trouble in troubles}
        for trouble, since in self._since.items():
            if decision.time - since >= _LASTING_SECONDS and trouble not in self._told:
                self._told.add(trouble)
                log_warning(f"From {since:.1f} s: {trouble}")

    def _channel(self, channel: int) -> str:
        return f"Channel {channel}" + (f" ({self._names[channel]})" if self._names else "")
