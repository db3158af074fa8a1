"""Refuse work that cannot fit in memory before any of it is done."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from aopt.errors import TooLargeError

_ALWAYS_FITS = 64 * 2**20
_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def _limit_files() -> Iterator[Path]:
    """Yield the files that hold the memory limits of this process's control group and of each group above it.

    A container or a Slurm job sets such limits.
    """
    groups = {"": "/", "memory": "/"}  # the keys are for versions 2 and 1 of control groups
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= {name: group for name in controllers.split(",") if name in groups}
    for controller, group in groups.items():
        for level in (own := Path(group.lstrip("/")), *own.parents):
            yield _CGROUPS / controller / level / ("memory.limit_in_bytes" if controller else "memory.max")


def available_bytes() -> int:
    """Return the least of the free memory and the room under any control group's or address-space limit."""
    import psutil  # small problems never get here, so they are spared this import

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    for path in _limit_files():
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_text()) - used.rss + getattr(used, "shared", 0))
    if hasattr(psutil, "RLIMIT_AS") and (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(address_space - used.vms)
    return max(0, min(limits))


def require_doubles(count: float, purpose: str) -> None:
    """Raise `TooLargeError` unless `count` double-precision numbers fit in memory."""
    needed = 8 * count
    if needed > _ALWAYS_FITS and needed > (available := available_bytes()):
        raise TooLargeError(
            f"{purpose} needs about {needed / 1e9:,.1f} GB of memory, but {available / 1e9:,.1f} GB is available"
        )


def fits(count: float) -> bool:
    """Return whether `count` double-precision numbers would leave half of the available memory free."""
    return 8 * count <= _ALWAYS_FITS or 16 * count <= available_bytes()


def limit_address_space(size: int) -> None:
    """Limit this process to `size` bytes, so that it fails rather than swaps. macOS refuses, and gets no limit."""
    import resource

    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_AS, (size, resource.getrlimit(resource.RLIMIT_AS)[1]))
