"""What XLA offers but does not promise to keep. Without it, things are only slower."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from emgjax._common.files import cache_folder

Options = dict[str, Any]


def compiled_folder() -> Path:
    return cache_folder() / "compiled"


def use_compilation_cache() -> None:
    """Keeps compiled programs for later processes, unless the user has chosen a place for them."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", str(compiled_folder()))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def by_platform(*arrays: Any, cpu: Callable[..., Any], plain: Callable[..., Any]) -> Any:
    """The one way to choose between code that is tuned for a CPU and code for any other device.

    The choice is made when a program is compiled, so an export for several devices has both.
    """
    return jax.lax.platform_dependent(*arrays, cpu=cpu, default=plain)


@functools.cache
def inline_cpu() -> jax.Device:
    """A CPU that computes in the caller's thread. JAX's own would first have to wake another."""
    try:
        from jaxlib.xla_client import make_cpu_client

        client: Any = make_cpu_client(asynchronous=False, num_devices=1)
        return client.devices()[0]
    except (ImportError, TypeError):
        return jax.local_devices()[0]


@functools.cache
def if_known(**options: Any) -> Options:
    """These compiler options, or none if this XLA has dropped one."""
    try:
        jax.jit(lambda: ()).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def least_memory() -> Options:
    """A CPU's operations in the order that keeps the most in its cache."""
    return if_known(xla_cpu_scheduler_type="CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED")


def quick_to_compile() -> Options:
    """For many small operations: they compile sooner, and run no slower."""
    return if_known(xla_cpu_use_fusion_emitters=False)


def unoptimised() -> Options:
    """For a program that takes far longer to compile than to run."""
    return if_known(xla_backend_optimization_level=0) | quick_to_compile()
