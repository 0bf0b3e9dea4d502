"""A function of one window, compiled ahead of time."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from emgjax._common.xla import if_known, inline_cpu, least_memory


def for_one_window(
    function: Callable[..., Any], shape: Sequence[int], *others: jax.Array
) -> Callable[..., Any]:
    """Compiles now. The result gives `function`'s arrays for (1, *shape), in float64 NumPy.

    It also takes arrays like `others`. The weights are constants, so XLA does all that depends only
    on them while compiling, such as the convolutions' kernel transforms. The outputs leave the
    device as one array, because fetching one costs more than a small model's arithmetic.
    """
    one, function = jax.device_put(np.zeros((1, *shape), "f4"), inline_cpu()), jax.jit(function)
    fields, structure = jax.tree.flatten(function.eval_shape(one, *others))
    ends = np.cumsum([field.size for field in fields]).tolist()
    places = [(slice(end - f.size, end), f.shape) for end, f in zip(ends, fields, strict=True)]

    def packed(*given: jax.Array) -> jax.Array:
        return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(function(*given))])

    # For so little arithmetic, libraries and their threads cost more than they save.
    plain = if_known(xla_cpu_experimental_ynn_fusion_type="", xla_cpu_multi_thread_eigen=False)
    program = jax.jit(packed).lower(one, *others).compile(plain | least_memory())

    def outputs(*given: Any) -> Any:
        values = np.asarray(program(*given), np.float64)
        return jax.tree.unflatten(structure, [values[at].reshape(size) for at, size in places])

    return outputs
