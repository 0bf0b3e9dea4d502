"""A protocol for comparisons that can afford only one draw of gestures per subject."""

from emgjax import protocols


def a_draw_each(windows, *, known=None, background=1, **choices):
    """`open_set`, with the nth subject on the nth draw.

    An interval across subjects then spans the draws too. With one draw for all, it would hold
    for those gestures alone.
    """
    roles = {"known": known, "background": background}
    folds = protocols.open_set(windows, draws=len(windows.subjects), **roles, **choices)
    return [fold for fold in folds if fold.name == f"draw_{windows.subject[fold.test[0]] + 1}"]
