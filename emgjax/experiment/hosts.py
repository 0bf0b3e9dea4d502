"""JAX as the runner sets it up: the compilation cache, and the other hosts of a cluster."""

import ipaddress
import itertools
import os
import re
import socket
from collections.abc import Mapping

import jax

from emgjax import training
from emgjax._common.errors import UserError, blame, log_warning
from emgjax._common.xla import use_compilation_cache
from emgjax.experiment import cache

_BARRIERS = itertools.count()


def set_up_jax() -> None:
    """Turns on the compilation cache and makes each core a device, unless the user has chosen."""
    use_compilation_cache()
    cache.tidy()
    training.device_per_core()


def join_hosts(where: str) -> None:
    """Starts `jax.distributed` from "HOST:PORT,INDEX/COUNT", or from the cluster if it is empty."""
    given = re.fullmatch(r"(.+:\d+),(\d+)/(\d+)", where)
    if where and not (given and int(given[2]) < int(given[3])):
        raise UserError(
            f"--distributed takes HOST:PORT,INDEX/COUNT, counted from 0, not {where!r}."
        )
    set_up_jax()
    # The service would take SIGTERM for itself, and the run would neither stop nor save.
    jax.config.update("jax_enable_preemption_service", False)
    with blame("Finding the other hosts"):
        if not given:
            jax.distributed.initialize(local_device_ids=own_gpus(os.environ))
            return
        address, index, count = given[1], int(given[2]), int(given[3])
        listening = address if index else listening_address(address, os.environ)
        jax.distributed.initialize(
            address,
            count,
            index,
            cluster_detection_method="deactivate",
            coordinator_bind_address=listening,
        )


def wait_for_all(name: str) -> None:
    # A collective would time out while other hosts still train, and JAX has no other public way.
    from jax._src.distributed import global_state

    assert global_state.client is not None
    global_state.client.wait_at_barrier(f"emgjax_{name}_{next(_BARRIERS)}", 14 * 24 * 3600 * 1000)


def own_gpus(environment: Mapping[str, str]) -> list[int] | None:
    """This task's share of the GPUs that it sees. Empty means all, and None leaves it to JAX.

    Under Slurm and Open MPI, JAX would give each task one GPU, however many there are.
    """
    place = _place_on_node(environment)
    if place is None or environment.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    index, tasks = place
    visible = environment.get("CUDA_VISIBLE_DEVICES") or environment.get("ROCR_VISIBLE_DEVICES")
    count = len(visible.split(",")) if visible else 0
    # Where Slurm has bound GPUs to tasks, each sees only its own. Asking for some per task does not
    # show that it has: --gpu-bind=none undoes it.
    asked = re.search(r"gpu[^,;]*?[:=](\d+)(?:$|[,;])", environment.get("SLURM_TRES_PER_TASK", ""))
    asked = re.search(r"(\d+)$", environment.get("SLURM_GPUS_PER_TASK", "")) or asked
    bound = (
        count <= int(asked[1]) if asked else count < int(environment.get("SLURM_GPUS_ON_NODE", 0))
    )
    if tasks == 1 or (count and bound):
        return list(range(count))
    return (list(range(index, count, tasks)) or [index % count]) if count else None


def _place_on_node(environment: Mapping[str, str]) -> tuple[int, int] | None:
    """This task's index among those on its node, and their number."""
    if size := environment.get("OMPI_COMM_WORLD_LOCAL_SIZE"):
        return int(environment["OMPI_COMM_WORLD_LOCAL_RANK"]), int(size)
    if "SLURM_LOCALID" not in environment:
        return None
    index = int(environment["SLURM_LOCALID"])
    layout = environment.get("SLURM_STEP_TASKS_PER_NODE") or environment.get("SLURM_TASKS_PER_NODE")
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", layout or "")  # Such as "2(x3),1".
    per_node = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node = int(environment.get("SLURM_NODEID", 0))
    return index, max(per_node[node] if node < len(per_node) else 1, index + 1)


def listening_address(address: str, environment: Mapping[str, str]) -> str:
    """HOST:PORT itself, unless HOST is a name that this machine alone takes for its loopback."""
    if chosen := environment.get("JAX_COORDINATOR_BIND_ADDRESS"):
        return chosen
    host, _, port = address.rpartition(":")
    if re.fullmatch(r"[\d.]+|\[.*\]|(.*\.|ip6-)?localhost(\.localdomain)?", host, re.IGNORECASE):
        return address
    found = [ipaddress.ip_address(entry[4][0]) for entry in socket.getaddrinfo(host, None)]
    if not any(own.is_loopback for own in found):
        return address
    log_warning(
        f"Here {host} is a loopback address, which other hosts cannot reach, so the coordinator "
        f"listens on port {port} of every interface. JAX_COORDINATOR_BIND_ADDRESS chooses one."
    )
    return f"[::]:{port}"
