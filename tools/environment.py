"""Setting up the local environment and system packages, with the standard library alone."""

import contextlib
import fcntl
import hashlib
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# AOPT_VENV names an environment that is ready as it is, such as a conda one.
VENV = Path(os.environ.get("AOPT_VENV") or ROOT / ".venv").absolute()

_UV = "uv==0.13.15"
_LEAST_GLIBC = (2, 28)
# These peers need older versions of some of our packages, so each gets an environment within ours.
# adelie has no wheels for Python 3.13, so the benchmark leaves it out there.
_APART = ("pyoptex", "adelie") if sys.version_info < (3, 13) else ("pyoptex",)


def _call(*command: object) -> None:
    if subprocess.run([str(part) for part in command], stdout=sys.stderr, check=False).returncode:
        sys.exit(
            f"error: the set-up failed at: {' '.join(map(str, command))}\nMend the cause above and run this again."
        )


def _fingerprint(pins: Path) -> str:
    parts = [pins.read_bytes(), (ROOT / "pyproject.toml").read_bytes(), os.fsencode(ROOT)]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def _uv() -> str:
    """The installer, fetched afresh so that no earlier interruption can have left it broken."""
    if found := shutil.which("uv"):
        return found
    folder = VENV / "installer"
    shutil.rmtree(folder, ignore_errors=True)
    _call(sys.executable, "-m", "venv", folder)
    _call(folder / "bin" / "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", _UV)
    return str(folder / "bin" / "uv")


def _require_wheels() -> None:
    """The pinned packages have no wheels for these, and building them would fail late and obscurely."""
    library, version = platform.libc_ver()
    if sys.platform == "darwin" and platform.machine() == "x86_64":
        lacking = "macOS on Intel"
    elif library == "glibc" and tuple(map(int, version.split(".")[:2])) < _LEAST_GLIBC:
        lacking = f"glibc {version}"
    else:
        return
    sys.exit(f"error: the pinned packages have no wheels for {lacking}; use conda, as docs/study.md describes")


def ensure_environment(*, peers: bool) -> None:
    """Install the pinned packages, unless a stamp says that it was done to the end."""
    if os.environ.get("AOPT_VENV"):
        if not (VENV / "bin" / "python").exists():
            sys.exit(f"error: AOPT_VENV is {VENV}, which has no bin/python")
        return
    _require_wheels()
    VENV.mkdir(exist_ok=True)
    with (VENV / "setup.lock").open("w") as lock:
        with contextlib.suppress(OSError):  # some network file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        for name in ("workflow", "benchmark", *_APART) if peers else ("workflow",):
            venv = VENV / name if name in _APART else VENV
            pins, stamp = ROOT / "requirements" / f"{name}.txt", VENV / f"{name}.stamp"
            if (venv / "bin" / "python").exists() and stamp.exists() and stamp.read_text() == _fingerprint(pins):
                continue
            print(f"Setting up {venv} from {pins.relative_to(ROOT)}", file=sys.stderr)
            stamp.unlink(missing_ok=True)
            uv = _uv()
            _call(uv, "venv", "--quiet", "--allow-existing", "--python", sys.executable, venv)
            # --reinstall mends a package that an interruption left half written.
            install = [uv, "pip", "install", "--quiet", "--python", venv, "--reinstall", "--no-deps"]
            _call(*install, "--compile-bytecode", "--requirement", pins.relative_to(ROOT))
            if venv == VENV:
                _call(*install, "--editable", ".")
            stamp.write_text(_fingerprint(pins))


def apt_install(packages: list[str], reason: str) -> None:
    """Install Debian packages if we are root, asking first on a terminal."""
    if os.geteuid() != 0 or shutil.which("apt-get") is None:
        return
    print(f"{reason}; installing with apt: {' '.join(packages)}", file=sys.stderr)
    if sys.stdin is not None and sys.stdin.isatty():
        try:
            if input("Go ahead? [Y/n] ").strip().lower() not in ("", "y", "yes"):
                return
        except EOFError:
            return
    steps = [
        ["dpkg", "--configure", "--pending"],  # finishes an installation that was interrupted
        ["apt-get", "update", "-qq"],
        ["apt-get", "install", "-y", "-qq", "--no-install-recommends", "-o", "DPkg::Lock::Timeout=300", *packages],
    ]
    environment = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
    for step in steps:
        if shutil.which(step[0]):
            subprocess.run(step, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, check=False)
