"""Deciding on a device's signal without ever acting on an old sample."""

from collections.abc import Callable, Iterator

from emgjax._common.errors import UserError
from emgjax.data.devices import Device
from emgjax.data.pace import PATIENCE_SECONDS, Pace
from emgjax.live.decision import Decision
from emgjax.live.recogniser import Recogniser

_EXPLAIN_SECONDS = 3.0


def fresh_decisions(
    recogniser: Recogniser, device: Device, tell: Callable[[str], None], pace: Pace | None = None
) -> Iterator[Decision]:
    """Those on samples that came in step with the clock. When that stops, one that is "stalled".

    A backlog still passes through the recogniser, so that later decisions are those of a file.
    A signal that keeps coming and never gets in step is explained, and then refused.
    """
    pace = pace or Pace(device.rate)
    was_in_step = False
    has_begun = False
    was_troubled = False
    samples = 0
    explain_after = _EXPLAIN_SECONDS
    while True:
        try:
            chunk = device.read()
        except EOFError:
            break
        samples += (arrived := 0 if chunk is None else len(chunk))
        in_step = pace.in_step(arrived)
        if in_step and not was_in_step:
            tell("Ready.")
            has_begun = True
            explain_after = _EXPLAIN_SECONDS
        elif was_in_step and not in_step:
            yield _stalled(samples / device.rate)
            tell("The signal has stalled. Nothing is acted on until it is back.")
        elif not in_step and pace.waited > explain_after:
            trouble = pace.trouble()
            if trouble and was_troubled and not has_begun:
                raise UserError(trouble)
            was_troubled = bool(trouble)
            if trouble or not has_begun:
                tell(trouble or "Waiting for samples. Check that the device is on.")
            explain_after += PATIENCE_SECONDS
        was_in_step = in_step
        decisions = [] if chunk is None else recogniser.push(chunk)
        # Whoever takes them may be slow too, so the pace is asked again for each.
        yield from (decision for decision in decisions if in_step and pace.in_step(0))
    if not was_in_step:
        raise UserError(
            f"The signal ended without coming at {device.rate:g} samples a second. To decide on a "
            "whole file, leave --live out."
        )
    yield _stalled(samples / device.rate)


def _stalled(time: float) -> Decision:
    decision = Decision(time, None, 0.0, False)
    decision.reason = "stalled"
    return decision
