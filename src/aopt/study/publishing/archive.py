"""Pack a build's results, its uncommitted sources and their checksums into one file, and unpack that in another clone.

`./run restore` loads this before anything is installed, so it uses the standard library alone.
"""

import gzip
import hashlib
import os
import re
import shutil
import stat
import sys
import tarfile
import tempfile
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath

from aopt.errors import InputError, listing
from aopt.study.manuscript.provenance import uncommitted
from aopt.study.publishing.packing import write_tarball
from aopt.study.tracking.places import CHECKOUT, RESULTS, Places
from aopt.study.tracking.stamps import Stamp
from aopt.system.files import checksum

_TOP = "results"
_SUMS = "SHA256SUMS"
_README = "ARCHIVE.txt"
_SOURCES = "sources"
_SUM_LINE = re.compile(r"^([0-9a-f]{64})  (.+)$", re.MULTILINE)


def pack_archive(
    results: str,
    files: Iterable[str],
    commit: str,
    flags: str,
    output: str,
    sources: Sequence[str],
    commands: Sequence[str],
) -> None:
    """Write an archive of these `files`, whose paths are relative to the folder `results`.

    In the archive that folder is named "results", unless its path already starts with that name. The paths of the
    `sources` are relative to the working folder. The two `commands` restore the archive and build the paper.
    """
    stored = results if PurePosixPath(results).parts[:1] == (_TOP,) else _TOP
    moved = "" if stored == results else f" Set `results: {_TOP}` in the config first."
    text = (
        f"The results behind a paper, built from {commit}.\n\n"
        f"In a clone at that commit, which has aopt at its commit too:{moved}\n\n"
        f"    {commands[0]}\n    {commands[1]} {flags}\n\n"
        f"Without a clone, `sha256sum --check {stored}/{_SUMS}` checks the unpacked files.\n"
        "docs/formats.md in aopt describes them.\n"
    )
    within = [name for name in sources if _is_restorable(PurePosixPath(name))]
    if within:
        text += f"\n{stored}/{_SOURCES} has the {len(within)} files that the build used and the commit lacks.\n"
    if others := [os.path.basename(name) for name in sources if name not in within]:
        text += f"\nThe build also used hidden or outside files, which are not here: {', '.join(others)}.\n"
    readme = text.encode()
    paths = {f"{stored}/{name}": Path(results, name) for name in files if not name.startswith("../")}
    paths |= {f"{stored}/{_SOURCES}/{name}": Path(name) for name in within}
    sums = {f"{stored}/{_README}": hashlib.sha256(readme).hexdigest()}
    sums |= {name: checksum(path) for name, path in paths.items()}
    listed = "".join(f"{digest}  {name}\n" for name, digest in sums.items()).encode()
    write_tarball(output, {f"{stored}/{_README}": readme, f"{stored}/{_SUMS}": listed, **paths})


def _is_restorable(path: PurePosixPath) -> bool:
    """Tell whether a source lies in the working folder, and not in a hidden place such as `.git`."""
    return not any(part.startswith(".") for part in path.parts)


def restore(archive: str, directory: str) -> str:
    """Check the whole archive, and only then move its files into `directory`. Say what was done."""
    results = Path(directory, _TOP)
    is_new = not results.exists()
    results.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".restoring-", dir=results) as scratch:
            names = _unpack(archive, Path(scratch))
            _check(archive, Path(scratch), names)
            return _move_in(Path(scratch), names, Path(directory)) + _put_back_sources(names, Path(directory))
    finally:
        if is_new and not any(results.iterdir()):
            results.rmdir()


def _refusal(archive: str, cause: str) -> InputError:
    return InputError(f"{archive} was refused, and nothing was changed: {cause}")


def _unpack(archive: str, scratch: Path) -> list[str]:
    """Write out each member by hand, so that no link is followed and no owner is taken over. A program stays one."""
    names = []
    try:
        with gzip.open(archive) as stream, tarfile.open(fileobj=stream, mode="r|") as tar:
            for member in tar:
                path = PurePosixPath(member.name)
                if path.parts[:1] != (_TOP,) or ".." in path.parts:
                    raise _refusal(archive, f"its member {member.name!r} points outside the results folder")
                if member.isdir():
                    continue
                content = tar.extractfile(member) if member.isfile() else None
                if content is None:
                    raise _refusal(archive, f"its member {member.name!r} is a link or a device, not a file")
                (scratch / path).parent.mkdir(parents=True, exist_ok=True)
                with (scratch / path).open("xb") as file:
                    shutil.copyfileobj(content, file)
                if member.mode & stat.S_IXUSR:
                    (scratch / path).chmod(0o755)
                names.append(str(path))
            while stream.read(1 << 20):  # gzip checks its own sum only at the end
                pass
    except (OSError, EOFError, tarfile.TarError, zlib.error) as error:
        raise _refusal(archive, f"it is damaged, or cannot be unpacked ({error})") from None
    return names


def _check(archive: str, scratch: Path, names: list[str]) -> None:
    lists = [name for name in names if PurePosixPath(name).name == _SUMS]
    if len(lists) != 1:
        raise _refusal(archive, f"it needs exactly one {_SUMS}, as `./run paper archive` writes")
    promised = {name: digest for digest, name in _SUM_LINE.findall((scratch / lists[0]).read_text("utf-8", "replace"))}
    found = {name: checksum(scratch / name) for name in names if name != lists[0]}
    if wrong := sorted(name for name in promised | found if promised.get(name) != found.get(name)):
        raise _refusal(archive, f"it is damaged, since these do not match its checksums: {listing(wrong, 3)}")


def _move_in(scratch: Path, names: list[str], directory: Path) -> str:
    """Move the unpacked files into place, and return a message that says so.

    An existing result that differs may have taken hours, so it is set aside and not overwritten.
    """
    differing = [
        name for name in names if (directory / name).exists() and checksum(directory / name) != checksum(scratch / name)
    ]
    message = f"Restored {len(names):,} files into {os.path.relpath(directory / _TOP)}."
    if differing:
        aside = Path(tempfile.mkdtemp(prefix="replaced-", dir=directory / _TOP))
        for name in differing:
            _move(directory / name, aside / PurePosixPath(name).relative_to(_TOP))
        message += f" The {len(differing):,} that differed before are now in {os.path.relpath(aside)}."
    for name in names:
        _move(scratch / name, directory / name)
    return message


def _put_back_sources(names: list[str], directory: Path) -> str:
    """Copy each restored source to its place, unless something is there already. Return a message that says so."""
    kept = next(PurePosixPath(name).parent for name in names if PurePosixPath(name).name == _SUMS) / _SOURCES
    sources = [path.relative_to(kept) for path in map(PurePosixPath, names) if path.is_relative_to(kept)]
    copied = []
    differing = []
    for source in filter(_is_restorable, sources):
        target = directory / source
        if not os.path.lexists(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(directory / kept / source, target)
            copied.append(str(source))
        elif not target.is_file() or checksum(target) != checksum(directory / kept / source):
            differing.append(str(source))
    message = ""
    if copied:
        message += f"\nPut back the author's files: {listing(copied)}."
    if differing:
        message += (
            f"\nwarning: these files differ from those that made the results, and were left as they are: "
            f"{listing(differing)}. To build the same paper, run: cp -r {os.path.relpath(directory / kept)}/. "
            f"{os.path.relpath(directory)}"
        )
    return message


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)


def own_sources(stamps: Iterable[Stamp], named: Iterable[str]) -> list[str]:
    """Return the paths, from the working folder, of the uncommitted files that these results were made with.

    Stamps do not record the config or the Snakefile, so those are `named`. A path may lead out of the working folder.
    """
    places = Places()
    names = set()
    for used in (stamp.used for stamp in stamps if stamp.used is not None):
        names.update([used.script, *used.code, *used.data, *(name for name, _ in used.inputs)])
    paths = {Path(places.path(name)) for name in names if not name.startswith(RESULTS)}
    paths |= {Path(os.path.abspath(file)) for file in named}
    files = [path for path in paths if path.is_file()]
    # The reader installs our checkout, the packages, TeX and the fonts, so those are no omission.
    installed = (CHECKOUT, Path(sys.prefix), Path("/usr"))
    files = [file for file in files if file.is_relative_to(places.work) or not any(map(file.is_relative_to, installed))]
    return sorted(os.path.relpath(file, places.work) for file in uncommitted(files, [places.work, CHECKOUT]))
