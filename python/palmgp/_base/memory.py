"""Refuses work that would not fit in memory, and lets work that runs out of it fail safely."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from .. import _core

#: Assumed where the system does not say how much memory it has.
_USUAL_MEMORY = 8 << 30
#: The share of what is left that one call may plan to use.
_USABLE = 0.75
#: A call for fewer floats than this takes less time than finding the limits does.
_FEW = 1 << 16
#: Between two such places the core may allocate this many bytes, and so many copies of the data.
_LEAST_RESERVE, _COPIES = 64 << 20, 4
_PROC = Path("/proc/self")
#: For each version of control groups: the file of the limit, that of the use, and the entries of
#: memory.stat that count cached files, which the kernel gives up when it must.
_CGROUPS = {
    "cgroup": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
    "cgroup2": ("memory.max", "memory.current", ("active_file", "inactive_file")),
}


class NotEnoughMemory(MemoryError, ValueError):
    """A ValueError too, since programs may catch that."""


class NoRoomForThreads(MemoryError, RuntimeError):
    """The system refused to start one, most often for want of a stack."""


def check_memory(what: str, numbers: int, cure: str) -> None:
    """That there is room for this many more floats."""
    _room_for(what, numbers, cure)


def _room_for(what: str, numbers: int, cure: str) -> int:
    if numbers < _FEW:
        return sys.maxsize
    if 8 * numbers > _USABLE * (room := _room()):
        raise NotEnoughMemory(
            f"{what} would need {8 * numbers / _USABLE / 1e9:,.2f} GB of memory, and there is "
            f"{room / 1e9:,.2f} GB. {cure}"
        )
    return room


@contextmanager
def reserved(numbers: int) -> Iterator[None]:
    """While work on this many floats runs, the core raises MemoryError where it would have aborted.

    It needs memory in hand to reach a place where it can stop. Where room is short, a model also
    keeps fewer of its experts' factors.
    """
    size = _LEAST_RESERVE + 8 * _COPIES * numbers
    # A system that grants more than it has will kill the process, and never refuse it.
    room = _room_for("This", 2 * numbers, "Free some, or take fewer rows at a time.")
    _core.reserve(size, max(room - size, 0) // 3)
    try:
        yield
    finally:
        _core.release()


def _room() -> int:
    return max(0, min([_physical(), *_under_rlimits(), *_under_cgroups()]))


def _physical() -> int:
    if sys.platform == "win32":
        # MEMORYSTATUSEX fills eight words. The first holds its size, and the next the total.
        status = (ctypes.c_uint64 * 8)(64)
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            return int(status[1])
    else:
        with suppress(OSError, ValueError):
            return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return _USUAL_MEMORY


def _under_rlimits() -> Iterator[int]:
    """What ``ulimit -v`` and ``ulimit -d`` leave."""
    if sys.platform != "win32":
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - 1024 * _entries(_PROC / "status").get(used, 0)


def _under_cgroups() -> Iterator[int]:
    """What the process's control group leaves, and each group above it."""
    for kind, folder in _cgroups():
        limit_file, usage_file, cached = _CGROUPS[kind]
        limit, usage = (_text(folder / name).strip() for name in (limit_file, usage_file))
        if limit.isdecimal() and int(limit) < 1 << 60:
            stat = _entries(folder / "memory.stat")
            used = int(usage) if usage.isdecimal() else 0
            yield int(limit) - max(0, used - sum(stat.get(name, 0) for name in cached))


def _cgroups() -> Iterator[tuple[str, Path]]:
    groups = {}
    for line in _text(_PROC / "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _text(_PROC / "mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        kind = system[0] if system else None
        if kind in groups and (kind == "cgroup2" or "memory" in system[-1].split(",")):
            group, (root, top) = groups[kind], mount[3:5]
            # A container may have only its own group mounted.
            inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            yield from ((kind, Path(top, part)) for part in (inner, *inner.parents))


def _entries(path: Path) -> dict[str, int]:
    rows = (line.split() for line in _text(path).splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
