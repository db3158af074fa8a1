"""The build lock. The kernel releases it when its holder dies, so it tells a live build from a killed one.

`./run` loads this file before anything is installed, so it uses the standard library alone.
"""

import fcntl
import os
import shutil
import socket
from pathlib import Path

HELD = "AOPT_BUILD_LOCK"


def hold_build_lock(directory: str = ".", *, clear_dead: bool = False) -> None:
    """Take the folder's lock for the life of this process, or exit if a live build has it.

    With `clear_dead`, also remove the locks that Snakemake left in a build that was killed. On a file system without
    locks, Snakemake's own lock is the only guard.
    """
    path = Path(directory, ".snakemake", "build.lock").resolve()
    # `./run` holds it already for the Snakemake that it becomes or starts.
    if os.environ.get(HELD) in (f"{os.getpid()}:{path}", f"{os.getppid()}:{path}"):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        holder = path.read_text().strip() or "unknown"
        raise SystemExit(
            f"error: another build is running in this folder (process {holder}); wait for it or stop it"
        ) from None
    except OSError:
        return
    if clear_dead:
        _clear_dead_locks(path.parent / "locks", path.read_text().strip())
    path.write_text(f"{os.getpid()} on {socket.gethostname()}\n")
    os.set_inheritable(descriptor, True)  # `./run` becomes Snakemake by exec, and keeps the lock
    os.environ[HELD] = f"{os.getpid()}:{path}"


def _clear_dead_locks(locks: Path, holder: str) -> None:
    """On Lustre and NFS a lock may be local to its host, so having ours proves only that a build here is dead."""
    host = holder.partition(" on ")[2]
    if host not in ("", socket.gethostname()) and any(locks.glob("*")):
        raise SystemExit(
            f"error: another build may be running in this folder (process {holder}); "
            "if it is not, build from that host, or run `./run paper --unlock` first"
        )
    shutil.rmtree(locks, ignore_errors=True)
