"""Quote the words of a command that we print, so that the user's shell reads them back."""

import re
import shlex
import subprocess
import sys

_PLAIN = re.compile(r"[\w@+=:,./-]+", re.ASCII)
# Within double quotes, a POSIX shell still acts on these.
_SPECIAL = re.compile(r'["$`\\!]')


def shell_word(word: str) -> str:
    """Return the word in double quotes where those will do, since they work in sh, cmd.exe and PowerShell alike."""
    if _PLAIN.fullmatch(word):
        return word
    if not _SPECIAL.search(word):
        return f'"{word}"'
    if sys.platform == "win32":
        # The library quotes only a word with a space, but cmd.exe also acts on signs such as < and ^.
        return '"' + subprocess.list2cmdline([f" {word}"])[2:]
    return shlex.quote(word)
