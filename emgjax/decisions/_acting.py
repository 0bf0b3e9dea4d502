"""Thresholds and a rule, put to work. A recogniser and a run's results both come through here."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from emgjax._common.arrays import is_traced, namespace
from emgjax._common.parts import unbound
from emgjax.decisions._apply import decide_in_turn, start_state
from emgjax.decisions._base import Rule, Window
from emgjax.scoring import Scored, fit_thresholds

_FEWEST_COMPILED = 512  # For fewer windows, a loop in Python is over before JAX has compiled.


def operating_point(
    held_out: Scored, blocks: Any, point: Mapping[str, Any], classes: int, level: Any = None
) -> tuple[np.ndarray, float]:
    """The (classes,) thresholds for `threshold.*`, and the spread. A `level` takes their place."""
    spread = float(np.std(held_out.confidence))
    if level is not None:
        return np.full(classes, level), spread
    return fit_thresholds(held_out, classes, **{"blocks": blocks, **point}), spread


class Judged(NamedTuple):
    """(windows,) arrays in time order: what is known of each window before the rule.

    Attributes:
        gesture: the likeliest class, or -1 if the window is unusable.
        doubt, allowed: 1 - its confidence, and 1 - its class's threshold. Posteriors crowd
            against 1, where float32 could not tell them apart.
        spread: as in `Window`.
        begins: true where the rule starts afresh.
    """

    gesture: Any
    doubt: Any
    allowed: Any
    spread: Any
    begins: Any


def act(
    rule: Rule, state: Any, judged: Judged, *, classes: int, stride: float, rest: int | None
) -> tuple[Any, tuple[Any, Any, Any]]:
    """The rule's next state, and each window's gesture, confidence and acceptance."""
    fresh = start_state(rule, classes)
    if fresh is None:
        confidence, least = (1 - np.asarray(doubts, float) for doubts in judged[1:3])
        windows = Window(judged.gesture, confidence, least, judged.spread, stride, rest)
        return decide_in_turn(rule, None, state, windows, judged.begins)
    state = fresh if state is None else state
    if fresh and len(judged.doubt) >= _FEWEST_COMPILED and not is_traced(judged.doubt):
        state, decided = _compiled(rule, fresh, state, judged, stride, rest)
    else:
        state, decided = _on_doubts(rule, fresh, state, judged, stride, rest)
    gesture, less_one, accepted = decided
    xp = namespace(less_one)
    return state, (gesture, xp.where(gesture < 0, 0, less_one.astype(float) + 1), accepted)


def _on_doubts(
    rule: Rule, fresh: Any, state: Any, judged: Judged, stride: float, rest: int | None
) -> tuple[Any, Any]:
    """Rules that JAX can trace only compare confidences, so they are given them less 1."""
    spread = namespace(judged.doubt).minimum(judged.spread, judged.allowed)
    windows = Window(judged.gesture, -judged.doubt, -judged.allowed, spread, stride, rest)
    return decide_in_turn(rule, fresh, state, windows, judged.begins)


def _compiled(
    rule: Rule, fresh: Any, state: Any, judged: Judged, stride: float, rest: int | None
) -> tuple[Any, Any]:
    """`_on_doubts` as one compiled loop, with room for a power of four of windows."""
    import jax

    from emgjax._common.xla import inline_cpu

    count = len(judged.doubt)
    room = 4 ** -(-(count - 1).bit_length() // 2)
    padded = Judged._make(np.resize(column, room) for column in judged)
    settings: Mapping[str, Any] = getattr(rule, "keywords", {})
    program = _program(unbound(rule), tuple(settings.items()), stride, rest)
    with jax.default_device(inline_cpu()):
        states, decided = jax.device_get(program(fresh, state, padded, count))
    return states, tuple(column[:count] for column in decided)


@functools.lru_cache(64)
def _program(function: Rule, settings: tuple, stride: float, rest: int | None) -> Any:
    import jax

    from emgjax._common.xla import quick_to_compile

    rule = functools.partial(function, **dict(settings))

    def loop(fresh: Any, state: Any, judged: Judged, count: Any) -> tuple[Any, Any]:
        def advance(place: Any, carry: Any) -> Any:
            window = jax.tree.map(lambda column: column[place, None], judged)
            state, decided = _on_doubts(rule, fresh, carry[0], window, stride, rest)
            return state, jax.tree.map(lambda a, b: a.at[place].set(b[0]), carry[1], decided)

        decided = judged.gesture, judged.doubt, judged.begins
        return jax.lax.fori_loop(0, count, advance, (state, decided))

    return jax.jit(loop, compiler_options=quick_to_compile())
