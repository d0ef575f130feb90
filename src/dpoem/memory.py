"""Refuse a job that cannot fit, before anything is allocated."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from dpoem.errors import InputError

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIPS = Path("/proc/self/cgroup")


def available_bytes() -> int:
    """Free memory. psutil sees only the host, so the limits on this process count too."""
    available = psutil.virtual_memory().available
    used = psutil.Process().memory_info()
    if hasattr(psutil, "RLIMIT_AS") and (limit := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        available = min(available, limit - used.vms)
    for path in _cgroup_limits():
        with suppress(OSError, ValueError):  # it may be absent, or say "max"
            available = min(available, int(path.read_text()) - used.rss)
    return max(available, 0)


def _cgroup_limits() -> Iterator[Path]:
    """Of this process's group and of each one above it, as under SLURM, in both versions."""
    for line in _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else []:
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:
                yield _CGROUPS / level / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / level / "memory.limit_in_bytes"


def require_memory(needed: float, what: str, advice: str, available: int | None = None) -> None:
    available = available_bytes() if available is None else available
    if needed > available:
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, but only "
            f"{available / 1e9:,.1f} GB are free: {advice}."
        )
