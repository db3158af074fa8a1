"""Pack a build's results and their checksums into one file, and unpack that file in another clone.

`./run restore` loads this before anything is installed, so it uses the standard library alone.
"""

import gzip
import hashlib
import os
import re
import shutil
import tarfile
import tempfile
import zlib
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from aopt.errors import InputError, listing
from aopt.study.publishing.packing import write_tarball
from aopt.system.files import checksum

_TOP = "results"
_SUMS = "SHA256SUMS"
_README = "ARCHIVE.txt"
_SUM_LINE = re.compile(r"^([0-9a-f]{64})  (.+)$", re.MULTILINE)


def pack_archive(results: str, files: Iterable[str], commit: str, flags: str, output: str) -> None:
    """Write an archive of these `files`, whose paths are relative to the folder `results`.

    In the archive that folder is named "results", unless its path already starts with that name.
    """
    stored = results if PurePosixPath(results).parts[:1] == (_TOP,) else _TOP
    moved = "" if stored == results else f" Set `results: {_TOP}` in the config first."
    readme = (
        f"The results behind the aopt paper, built from {commit}.\n\n"
        f"In a clone of the project at that commit:{moved}\n\n    ./run restore THIS_FILE\n    ./run paper {flags}\n\n"
        f"Without the project, `sha256sum --check {stored}/{_SUMS}` checks the unpacked files.\n"
        "docs/formats.md in the project describes them.\n"
    ).encode()
    paths = {f"{stored}/{name}": Path(results, name) for name in files if not name.startswith("../")}
    sums = {f"{stored}/{_README}": hashlib.sha256(readme).hexdigest()}
    sums |= {name: checksum(path) for name, path in paths.items()}
    listed = "".join(f"{digest}  {name}\n" for name, digest in sums.items()).encode()
    write_tarball(output, {f"{stored}/{_README}": readme, f"{stored}/{_SUMS}": listed, **paths})


def restore(archive: str, directory: str) -> str:
    """Check the whole archive, and only then move its files into `directory`/results. Say what was done."""
    results = Path(directory, _TOP)
    is_new = not results.exists()
    results.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".restoring-", dir=results) as scratch:
            names = _unpack(archive, Path(scratch))
            _check(archive, Path(scratch), names)
            return _move_in(Path(scratch), names, Path(directory))
    finally:
        if is_new and not any(results.iterdir()):
            results.rmdir()


def _refusal(archive: str, cause: str) -> InputError:
    return InputError(f"{archive} was refused, and nothing was changed: {cause}")


def _unpack(archive: str, scratch: Path) -> list[str]:
    """Write out each member by hand, so that no link is followed and no mode or owner is taken over."""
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


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)
