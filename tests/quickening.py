"""Settings that make the tests quick. Their models are tiny, so tracing and compiling are the cost.

Those in the environment reach pytest's workers, and the processes that the tests start.
"""

import gc
import os
import subprocess
import sys
import threading

from _pytest.runner import runtestprotocol

UNOPTIMISED = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1", "JAX_TRACEBACK_IN_LOCATIONS_LIMIT": "0"}
XLA_FLAGS = "--xla_cpu_use_fusion_emitters=false", "--xla_cpu_parallel_codegen_split_count=1"


def compile_sooner():
    os.environ.update(UNOPTIMISED)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each core has a worker already.
    for flag in XLA_FLAGS:
        use_if_known(flag)


def use_if_known(flag):
    """XLA ends the process on a flag that it has dropped, so another process tries it first."""
    if flag in os.environ.get("XLA_FLAGS", ""):
        return
    flags = {"XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} {flag}".strip()}
    probe = (
        "import jaxlib.xla_client as x; x.CompileOptions().executable_build_options.debug_options"
    )
    tried = subprocess.run(
        [sys.executable, "-c", probe], env=os.environ | flags, capture_output=True
    )
    if not tried.returncode:
        os.environ.update(flags)


def as_users_compile():
    """The environment, without what `compile_sooner` changed about the compiler."""
    quickened = *UNOPTIMISED, "XLA_FLAGS"
    return {name: value for name, value in os.environ.items() if name not in quickened}


def share_programs(folder):
    """JAX finds a program by its code, its options and JAX's version, so none can be stale."""
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"


def trace_sooner():
    # Tracing makes millions of objects that last, and sweeping them took a tenth of the time.
    gc.set_threshold(200_000)
    # Python keeps frames in blocks of 16 KB, and maps a block anew for each call that crosses into
    # it. Tracing does so millions of times, unless a large outer frame brings a block for all.
    for outer in (runtestprotocol, threading.Thread.run):
        outer.__code__ = outer.__code__.replace(co_stacksize=1 << 16)


def keep_to_one_core():
    """Where each core has a worker, threads that wake another core cost more than they save."""
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if str(len(cores)) == os.environ.get("PYTEST_XDIST_WORKER_COUNT"):
        number = int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw"))
        os.sched_setaffinity(0, [cores[number % len(cores)]])
