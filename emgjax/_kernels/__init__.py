"""The heavy operations of training. Each is written twice: in `plain` JAX, and tuned for the `cpu`.

`plain` defines them, and is what accelerators get. A test holds the two to the same values and
gradients.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax

from emgjax._common.xla import by_platform
from emgjax._kernels import cpu, plain


def _either(name: str, *static: str) -> Callable[..., Any]:
    def chosen(*arrays: Any, **settings: Any) -> Any:
        tuned, usual = (functools.partial(getattr(kind, name), **settings) for kind in (cpu, plain))
        return by_platform(*arrays, cpu=tuned, plain=usual)

    # Under `jit`, layers and passes of the same shapes share one trace.
    return jax.jit(functools.wraps(getattr(plain, name))(chosen), static_argnames=static)


convolve = _either("convolve", "padding", "stride")
normalise = _either("normalise", "slope")
product = _either("product")
running_sum = _either("running_sum")
through_time = _either("through_time")
time_average = _either("time_average")
to_negatives = _either("to_negatives")
