"""Refuse what cannot fit in memory, before any work is done."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from freesde.errors import LimitError
from freesde.simulation.run import Run

# Below this, asking the system costs more than the answer is worth.
_NEGLIGIBLE = 2**25
# The state, noise and temporaries of a step, in matrices for each path: 9 to 20 were measured.
_WORKING_MATRICES = 16
_UNITS = ("bytes", "kB", "MB", "GB", "TB", "PB", "EB")
# For cgroups v2 and v1: where they are mounted, the limit, the usage, and the names of the cache.
_CGROUPS = {
    "": ("", "memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": (
        *("memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
        ("total_active_file", "total_inactive_file"),
    ),
}


def blocks_that_fit(run: Run, summary_bytes: int = 0, remote: bool = False) -> int:
    """How many blocks can be computed at once beside the result. At least one, or an error.

    With `remote` the steps are taken elsewhere, and only their states pass through here.
    """
    matrix, times = 8 * run.beta * run.size**2, len(run.times)
    width = min(run.block_width, run.paths)
    saved = times * (matrix if run.save == "matrices" else 8 * run.size)
    kept = run.save in ("matrices", "eigenvalues")
    result = run.paths * (1 + saved * kept) + summary_bytes
    # Kept values go to the result as they come, but a summary waits for a whole block.
    buffer = 0 if kept else 2 * saved
    block = width * ((2 if remote else _WORKING_MATRICES) * matrix + buffer) + summary_bytes
    if result + block < _NEGLIGIBLE:
        return sys.maxsize
    free = available()
    if block > free:
        per_path = buffer + summary_bytes > _WORKING_MATRICES * matrix
        remedy = "Save at fewer times, or keep fewer bins." if per_path else "Lower size."
        raise LimitError(
            f"Working on matrices of size {run.size:,} needs {in_words(block)} of memory, "
            f"but {in_words(free)} is available. {remedy}"
        )
    if result + block > free:
        raise LimitError(
            f"The result needs {in_words(result)} of memory for {run.paths:,} paths of size "
            f"{run.size:,}, but {in_words(free - block)} is available. {_remedy(run, free - block)}"
        )
    return (free - result) // block


def _remedy(run: Run, free: int) -> str:
    fewer = "Lower paths" + ", or save at fewer times" * (len(run.times) > 1)
    spectra = 8 * len(run.times) * run.paths * run.size
    if run.paths > free:
        return "Lower paths: even save='moments' keeps one byte for each, to mark failures."
    if run.save == "matrices" and spectra < free:
        return f"{fewer}; or pass save='eigenvalues', which needs {in_words(spectra)}."
    if run.save in ("matrices", "eigenvalues"):
        return f"{fewer}; or pass save='moments' or save='histogram', which keep no paths."
    return f"{fewer}, or keep fewer bins."


def check_fits(need: int, subject: str, remedy: str) -> None:
    if need >= _NEGLIGIBLE and need > (free := available()):
        raise LimitError(
            f"{subject} needs {in_words(need)} of memory, but {in_words(free)} is available. "
            + remedy
        )


def in_words(count: int) -> str:
    for power, unit in enumerate(_UNITS):
        if count < 999.5 * 1000**power:
            return f"{count / 1000**power:.3g} {unit}"
    return f"over 1,000 {_UNITS[-1]}"


def available(root: Path = Path("/")) -> int:
    """The bytes that this process can still take: the least that any of its limits leaves."""
    limits = [*_machine(root), *_cgroups(root), *_address_space(root)]
    # Where the system tells nothing, only the absurd is refused.
    return max(0, min(limits, default=2**44))


def _numbers(path: Path) -> dict[str, int]:
    """The table in a file with lines such as ``MemAvailable: 1024 kB``, or nothing."""
    try:
        rows = [line.replace(":", " ").split() for line in path.read_text().splitlines()]
    except (OSError, ValueError):
        return {}
    rows = [row for row in rows if len(row) > 1 and row[1].isdigit()]
    return {row[0]: int(row[1]) * (1024 if row[-1] == "kB" else 1) for row in rows}


def _machine(root: Path) -> Iterator[int]:
    if "MemAvailable" in (table := _numbers(root / "proc/meminfo")):
        yield table["MemAvailable"]
    elif hasattr(os, "sysconf"):
        with suppress(OSError, ValueError):
            yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _cgroups(root: Path) -> Iterator[int]:
    """What containers and batch systems leave. A limit may sit on any group above ours."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, name in (line.split(":", 2) for line in lines):
        for controller in _CGROUPS.keys() & controllers.split(","):
            mount, limit, usage, cache = _CGROUPS[controller]
            group = Path(name.lstrip("/"))
            for folder in (root / "sys/fs/cgroup" / mount / g for g in (group, *group.parents)):
                # A group without a limit has no such file, or one that says "max".
                with suppress(OSError, ValueError):
                    left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                    table = _numbers(folder / "memory.stat")
                    yield left + sum(table.get(kind, 0) for kind in cache)


def _address_space(root: Path) -> Iterator[int]:
    """What ``ulimit -v`` leaves."""
    if sys.platform == "linux":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            yield limit - _numbers(root / "proc/self/status").get("VmSize", 0)
