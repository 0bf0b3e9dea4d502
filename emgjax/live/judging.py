"""From one stream's windows to its decisions. It is causal, however many windows come at once."""

import math
from typing import Any, NamedTuple

import numpy as np

from emgjax import adaptation, decisions, signal
from emgjax.experiment.fitted.classes import Classes
from emgjax.experiment.fitted.wearing import Follower
from emgjax.live.decision import Decision
from emgjax.live.glance import Glance
from emgjax.live.screening import Screened, screen
from emgjax.live.stream import Cut
from emgjax.losses import Outputs

_WATCH_SECONDS = 0.2  # Windows nearer than this are near copies.


class Rulings(NamedTuple):
    """Each but `outputs` has a row per window.

    Attributes:
        likeliest: the window's own class, whether or not it is usable.
        choice: the class that was decided on, or -1.
        reason, channel, dead: as in `signal.Verdict`.
        moved: whether the armband seems to have moved.
    """

    outputs: Outputs
    likeliest: np.ndarray
    choice: np.ndarray
    confidence: np.ndarray
    accepted: np.ndarray
    reason: np.ndarray
    channel: np.ndarray
    dead: np.ndarray
    moved: np.ndarray


class Judge:
    """Holds what one stream remembers: faults, the rule's evidence, drift and signs of a turn."""

    def __init__(self, classes: Classes, follower: Follower | None = None) -> None:
        contents = self._contents = classes.contents
        self._classes, self.follower = classes, follower or Follower(classes)
        self._rule, self._evidence = contents.method.decision.function, None
        self._verdict: signal.Verdict | None = None
        stride = signal.to_samples(contents.method.signal.stride_ms, contents.setup.rate)
        self._stride = stride / contents.setup.rate
        self._spread = float(contents.validation.confidence.std())
        watching = contents.patterns and contents.setup.ring
        self._watch = adaptation.start_watch(contents.patterns) if watching else None
        self._every, self._count = math.ceil(round(_WATCH_SECONDS / self._stride, 6)), 0

    def in_turn(self, cut: Cut) -> Rulings:
        """Windows that follow those of the last call."""
        screened = screen(self._contents, cut, before=self._verdict)
        self._verdict = screened.verdict
        rulings = self._ruled(screened, self.follower)
        for row, window in enumerate(screened.windows):
            seen = rulings.choice[row], rulings.likeliest[row], rulings.confidence[row]
            rulings.choice[row], rulings.confidence[row], rulings.accepted[row] = self._rule_on(
                *seen
            )
            rulings.moved[row] = self._seems_moved(window, usable=not rulings.reason[row])
        return rulings

    def decide(self, window: Cut, glance: Glance) -> Decision:
        """`in_turn` for one window. It takes the long way only if a glance shows the need."""
        contents = self._contents
        if contents.method.inputs.custom:  # A user's transform is given only screened windows.
            return self._the_long_way(window)
        with np.errstate(all="ignore"):
            turned = adaptation.undo_turn(window.filtered, contents.setup, contents.turn)
            flags, encoded, outputs = glance(window.unfiltered, window.filtered, turned)
            broken, *found = flags.tolist()
            faulty, doubtful, suspect = found if contents.guarded else (False, False, False)
            held = suspect and self._verdict is not None and self._verdict.reason[-1]
            # A doubtful window may be judged twice, and drift would count it twice.
            if broken or faulty or held or (doubtful and contents.method.adapt["drift"]):
                return self._the_long_way(window)
            encoded = outputs if encoded is None else encoded
            judged = self.follower.judge(encoded, [not doubtful], self._classes.scored(outputs))
        if doubtful and judged.choice[0] != contents.rest:
            return self._the_long_way(window)
        self._verdict, index = None, judged.choice[0]
        index, confidence, accepted = self._rule_on(index, index, judged.confidence[0])
        gesture = contents.classes[index] if index >= 0 else None
        decision = Decision(window.time.item(), gesture, confidence, accepted)
        decision.moved = self._seems_moved(turned[0], usable=True)
        return decision

    def alone(self, cut: Cut) -> Rulings:
        """Each window on its own, by the threshold."""
        return self._ruled(screen(self._contents, cut, alone=True), None)

    def _the_long_way(self, window: Cut) -> Decision:
        ruled = self.in_turn(window)
        (index,), (reason,), (channel,) = ruled.choice, ruled.reason, ruled.channel
        gesture = self._contents.classes[index] if index >= 0 else None
        decision = Decision(
            window.time.item(), gesture, ruled.confidence.item(), ruled.accepted.item()
        )
        decision.reason, decision.moved = str(reason) or None, ruled.moved.item()
        decision.channel = int(channel) if reason and channel >= 0 else None
        decision.dead = tuple(np.flatnonzero(ruled.dead).tolist())
        return decision

    def _rule_on(self, choice: int, likeliest: int, confidence: float) -> tuple[int, float, bool]:
        own = int(choice), float(confidence), float(self._contents.thresholds[likeliest])
        seen = decisions.Window(*own, self._spread, self._stride, self._contents.rest)
        step = decisions.decide(self._rule, self._evidence, seen)
        self._evidence = step[0]
        return step[1:]

    def _ruled(self, screened: Screened, follower: Follower | None) -> Rulings:
        classes, verdict = self._classes, screened.verdict
        with np.errstate(all="ignore"):
            encoded = classes.encode(screened.windows, screened.rebuilt)
            sound = (verdict.reason == "") & ~verdict.doubtful & ~verdict.dead.any(1)
            judged = follower.judge(encoded, sound) if follower else classes.judge(encoded)
        rest: Any = self._contents.rest
        reason = np.where(
            verdict.reason == "", verdict.rejected_for(judged.choice != rest), verdict.reason
        )
        reason = np.where(
            (reason == "") & ~np.isfinite(judged.outputs.embedding).all(1), "gain", reason
        )
        usable = reason == ""
        return Rulings(
            judged.outputs,
            judged.choice,
            np.where(usable, judged.choice, -1),
            judged.confidence * usable,
            usable & (judged.confidence >= self._contents.thresholds[judged.choice]),
            reason,
            verdict.channel,
            verdict.dead,
            np.zeros(len(usable), bool),
        )

    def _seems_moved(self, window: np.ndarray, *, usable: bool) -> bool:
        if self._watch is None:
            return False
        self._count += 1
        if usable and self._count % self._every == 0:
            contents = self._contents
            self._watch = adaptation.watch_turn(
                self._watch, contents.patterns, window, contents.setup
            )
        return self._watch.turn is not None
