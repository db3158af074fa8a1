"""Execute a jupytext script as a notebook, with papermill."""

import json
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jupytext
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbformat.v4 import new_code_cell

from aopt.errors import InputError
from aopt.study import store
from aopt.system.files import atomic

# The path of a file socket may have about a hundred bytes, of which the kernel's own names take some.
_LONGEST_TEMPORARY_FOLDER = 60
_MAGIC = re.compile(r"\s*(\w+\s*=\s*)?[%!]")


def _socket_folder() -> str | None:
    """Return a folder for the kernel's sockets: TMPDIR if its path is short enough, or else a usual one that is."""
    for folder in (tempfile.gettempdir(), "/tmp", "/var/tmp", "/dev/shm"):
        if len(os.fsencode(folder)) <= _LONGEST_TEMPORARY_FOLDER and os.access(folder, os.W_OK):
            return folder
    return None


def read_notebook(script: str) -> Any:
    """Read a notebook. In a script, a comment such as `# %time` or `# !ls` is a command, as it is to Jupytext.

    Jupytext also takes `# copy the table` for a shell command, and `# why?` for a call for help. Those stay comments.
    """
    notebook = jupytext.read(script)
    if script.endswith(".py"):
        as_written = jupytext.read(script, fmt={"extension": ".py", "comment_magics": False})
        for cell, plain in zip(notebook.cells, as_written.cells, strict=True):
            lines = zip(cell.source.split("\n"), plain.source.split("\n"), strict=True)
            cell.source = "\n".join(line if _MAGIC.match(line) else written for line, written in lines)
    return notebook


def execute(script: str, parameters: Mapping[str, Any], output: str, look: Mapping[str, Any] | None = None) -> None:
    """Run the script with these parameters, and keep the executed notebook.

    A first cell applies the `look` of the figures, so that whatever the notebook sets comes later and wins.
    """
    with tempfile.TemporaryDirectory(prefix="aopt", dir=_socket_folder()) as folder:
        # Jupyter gets empty settings, since a user's start-up scripts would run in the kernel, and the home folder may
        # be read-only.
        for name in ("IPYTHONDIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
            os.environ[name] = folder
        os.environ["MPLCONFIGDIR"] = os.path.abspath(".snakemake/cache/matplotlib")

        class LocalKernel(AsyncKernelManager):
            """A kernel that runs this interpreter, whatever kernels the user has.

            It uses file sockets, so that jobs never race for ports.
            """

            def __init__(self, **options: Any) -> None:
                specs = KernelSpecManager(kernel_dirs=[])
                super().__init__(transport="ipc", ip=f"{folder}/k", kernel_spec_manager=specs, **options)

        source = Path(folder, "in.ipynb")
        executed = Path(folder, "out.ipynb")
        notebook = read_notebook(script)
        if look is not None:
            notebook.cells.insert(
                0, new_code_cell(f"from aopt.study.plots.style_sheets import use\n\nuse(**{dict(look)!r})")
            )
        notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3", "language": "python"}
        jupytext.write(notebook, source)
        papermill.execute_notebook(
            source,
            executed,
            json.loads(json.dumps(parameters)),
            progress_bar=False,
            start_timeout=300,
            kernel_manager_class=LocalKernel,
        )
        with atomic(output) as scratch:
            scratch.write_bytes(executed.read_bytes())


def execute_own(
    script: str, results: str, inputs: Sequence[str], outputs: Mapping[str, Any], look: Mapping[str, Any] | None = None
) -> None:
    """Run a user's notebook. The `outputs` are its executed copy, its `figures`, and the file of its `quotes`."""
    with tempfile.NamedTemporaryFile("r", encoding="utf-8") as quotes:
        os.environ[store.NOTEBOOK_JOB] = json.dumps({"results": results, "inputs": list(inputs), "quotes": quotes.name})
        parameters = {"results": results, "folder": f"{results}/figures"}
        try:
            execute(script, parameters, outputs["notebook"], look)
        except papermill.PapermillExecutionError as error:
            raise InputError(f"{script} stopped with {error.ename}: {' '.join(error.evalue.split())}") from error
        given = {f"{Path(script).stem} {entry.pop('key')}".strip(): entry for entry in map(json.loads, quotes)}
    for figure in map(Path, outputs["figures"]):
        if not figure.exists():
            raise InputError(f"{script} drew no figure {figure.stem}; call build.plot({figure.stem!r}, figure)")
    store.write_record(outputs["quotes"], store.record({"notebook": Path(script).name}, results=given))
