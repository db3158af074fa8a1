"""usage: ./run COMMAND [ARGUMENTS]

Each command but `restore` first sets up a local environment in .venv, from pinned versions.

  paper [snakemake arguments]      build results/paper.pdf, or the named target
  verify [snakemake arguments]     compare a build with the expected key results
  diff FILE [snakemake arguments]  list the quoted numbers that differ from those in an archive of results
  benchmark [snakemake arguments]  install the peers, and time them against the Newton method
  test [pytest arguments]          run the tests; --all adds Slurm, interruptions, installing and long sweeps
  lint                             run ruff, mypy and snakefmt
  restore FILE [--directory DIR]   check an archive of results and unpack it; this needs no set-up
  setup                            set up, and compile the searches ahead of their first use
"""

import argparse
import os
import runpy
import signal
import subprocess
import sys
from typing import NoReturn

from environment import ROOT, VENV, apt_install, ensure_environment

ENGINE = runpy.run_path(str(ROOT / "src/aopt/study/manuscript/engine.py"))
LOCK = runpy.run_path(str(ROOT / "src/aopt/study/jobs/lock.py"))
SURROUNDINGS = runpy.run_path(str(ROOT / "src/aopt/study/jobs/surroundings.py"))
PYTHON = str(VENV / "bin" / "python")

_TARGETS_WITHOUT_TEX = {"figures", "tables", "sheets", "verify", "benchmark", "explore", "diff"}
_TARGETS_WITH_TEX = ("paper", "arxiv", "archive")
_FILES_WITH_TEX = ("paper.pdf", "map.md", ".tar.gz", "arxiv-abstract.txt")
_FLAGS_WITHOUT_JOBS = {
    "-n",
    "--dry-run",
    "--dryrun",
    "--dag",
    "--rulegraph",
    "--summary",
    "--lint",
    "--unlock",
    "--help",
    "-h",
}


def become(*arguments: str) -> NoReturn:
    """Replace this process, so that signals and the exit status are the tool's own."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs inherit it as ignored
    os.execv(PYTHON, [PYTHON, "-m", *arguments])


def ensure_tex() -> bool:
    if ENGINE["tex_command"]() is not None:
        return True
    apt_install(ENGINE["APT_PACKAGES"], "TeX is missing")
    return ENGINE["tex_command"]() is not None


def build(arguments: list[str]) -> NoReturn:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--directory", "-d", default=".")
    parser.add_argument("--profile")
    parser.add_argument("--cores", "-c", "--jobs", "-j", nargs="?", const="all")
    parser.add_argument("--configfile", "--configfiles", nargs="+", action="extend", default=[])
    known = parser.parse_known_args(arguments)[0]
    SURROUNDINGS["require_utf8"](known.configfile)
    # These come last: after a flag such as --configfile, Snakemake would take a target for one more value.
    flags = ["--rerun-incomplete"]
    if not (known.cores or known.profile or os.environ.get("SNAKEMAKE_PROFILE")):
        flags += ["--profile", "workflow/profiles/local"]
    split = arguments.index("--") if "--" in arguments else len(arguments)
    arguments = [*arguments[:split], *flags, *arguments[split:]]
    if _FLAGS_WITHOUT_JOBS.intersection(arguments):
        become("snakemake", *arguments)

    LOCK["hold_build_lock"](known.directory, clear_dead=True)
    named = [word for word in arguments if word in _TARGETS_WITHOUT_TEX or word.startswith("results/")]
    typeset = [word for word in arguments if word in _TARGETS_WITH_TEX or word.endswith(_FILES_WITH_TEX)]
    if (typeset or not named) and not ensure_tex():
        print("TeX is not available, so only the figures and tables are built.", file=sys.stderr)
        rest = [word for word in arguments if word not in (*typeset, "--")]
        subprocess.run([PYTHON, "-m", "snakemake", *rest, "--", "figures", "tables"], check=False)
        sys.exit(
            f"error: the PDF needs TeX with siunitx 3 (TeX Live 2022 or later), or Tectonic. "
            f"Install it, then run this again:\n  {ENGINE['INSTALL_LINE']}"
        )
    become("snakemake", *arguments)


def restore(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="./run restore")
    parser.add_argument("file", help="an archive.tar.gz from `./run paper archive`")
    parser.add_argument("--directory", "-d", default=str(ROOT), help="the build's working folder")
    known = parser.parse_args(arguments)
    sys.path.insert(0, str(ROOT / "src"))
    from aopt.errors import InputError
    from aopt.study.publishing import archive

    LOCK["hold_build_lock"](known.directory)
    try:
        print(archive.restore(known.file, known.directory))
    except InputError as error:
        sys.exit(f"error: {error}")


def name_archive(arguments: list[str]) -> list[str]:
    """Check the archive of `diff` before anything is built, and pass it to the rule. Return the other arguments."""
    if not arguments or arguments[0].startswith("-"):
        sys.exit("usage: ./run diff ARCHIVE [--configfile FILE], for an archive.tar.gz from `./run paper archive`")
    sys.path.insert(0, str(ROOT / "src"))
    from aopt.errors import InputError
    from aopt.study.publishing.diff import archived_numbers

    try:
        archived_numbers(arguments[0])
    except InputError as error:
        sys.exit(f"error: {error}")
    os.environ["AOPT_ARCHIVE"] = os.path.abspath(arguments[0])
    return arguments[1:]


def lint() -> None:
    checks = [
        ["ruff", "check"],
        ["ruff", "format", "--check"],
        ["mypy"],
        ["snakefmt", "--check", "Snakefile", "workflow/rules"],
    ]
    failed = [check for check in checks if subprocess.run([PYTHON, "-m", *check], check=False).returncode]
    if failed:
        sys.exit(f"error: failed: {'; '.join(map(' '.join, failed))}")


def main() -> None:
    command, *arguments = sys.argv[1:] or ["--help"]
    if command == "restore":
        restore(arguments)
        return
    if command not in ("paper", "verify", "diff", "benchmark", "test", "lint", "setup"):
        print(__doc__)
        sys.exit(0 if command in ("-h", "--help") else 2)
    if command == "diff":
        arguments = name_archive(arguments)
    os.chdir(ROOT)
    SURROUNDINGS["drop_user_settings"]()
    SURROUNDINGS["ensure_cache"]()
    if not os.environ.get("AOPT_VENV") or list(VENV.glob("lib/*/site-packages/snakemake")):
        os.environ.pop("PYTHONPATH", None)  # a site's modules would come before the environment's own packages
        os.environ["PYTHONNOUSERSITE"] = "1"
    ensure_environment(peers=command == "benchmark" or (command == "paper" and "benchmark" in arguments))
    os.environ["PATH"] = f"{VENV / 'bin'}{os.pathsep}{os.environ['PATH']}"
    if command == "test":
        ensure_tex()
        become("pytest", "--numprocesses", "2", "--dist", "loadgroup", *arguments)
    elif command == "lint":
        lint()
    elif command == "setup":
        sys.exit(subprocess.run([PYTHON, str(ROOT / "tools/compile_ahead.py")], check=False).returncode)
    else:
        build(arguments if command == "paper" else [command, *arguments])


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
