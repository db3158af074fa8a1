"""Let a notebook read a build's tidy tables, and give numbers and figures to the paper."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from aopt.errors import InputError, listing
from aopt.study.store import NOTEBOOK_JOB, read_table


class Build:
    """A results folder. It is looked for here and in the folders above, since Jupyter starts beside the notebook.

    By default it is the folder of the build that runs the notebook, and `results` outside a build. A study may
    have another folder, so it then says which one it reads.
    """

    def __init__(self, results: str | None = None) -> None:
        self._job: dict[str, Any] = json.loads(os.environ.get(NOTEBOOK_JOB, "{}"))
        name = results or self._job.get("results", "results")
        self._is_being_built = name == self._job.get("results")
        places = (folder / name for folder in (Path.cwd(), *Path.cwd().parents))
        self._folder = next((place for place in places if place.is_dir()), Path(name))
        if results is None and not self._job:
            print(f"Reading {self._folder}. For another study, name its folder, as in Build('results/mine').")

    def table(self, name: str) -> pd.DataFrame:
        """Return a table by its name, such as "tables/runs"."""
        path = self._folder / f"{name}.parquet"
        if not path.exists():
            raise InputError(f"{path} is not built; give its path within the working folder to the build as a target")
        return read_table(path)[0]

    def experiment(
        self, name: str, instances: Sequence[str] | None = None, files: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Join the files of an experiment that has one for each instance.

        Unless `files` are given, they are those of the job's config, or outside a build all that are there.
        """
        folder = self._folder / "experiments" / name
        if self._is_being_built:  # The folder may also hold files of an earlier config, which no job keeps current.
            paths = [file for file in self._job["inputs"] if Path(file).parent.resolve() == folder.resolve()]
            remedy = f"list its instances in the config, and write out experiments/{name} in the notebook"
        else:
            paths = sorted(map(str, folder.glob("*.parquet")))
            remedy = "run `./run paper figures` first"
        frames = {}
        for path in files or paths:
            frame, about = read_table(path)
            frames[about["parameters"]["name"]] = frame.assign(**about["facts"])
        if not frames:
            raise InputError(f"{folder} is not built; {remedy}")
        if missing := set(instances or ()) - set(frames):
            raise InputError(f"{name} has no instance {listing(sorted(missing))}; there are: {listing(frames)}")
        return pd.concat([frames[instance] for instance in instances or frames], ignore_index=True)

    def quote(self, key: str, value: object, *, digits: int = 2, timing: bool = False) -> object:
        """Make a number, a text or a table available as `\\result{NOTEBOOK key}`, and return it for display.

        A number is rounded to so many significant `digits`. `./run diff` sets it apart if it is a `timing`.
        A truth value is a check, which `\\finding{NOTEBOOK key}{sentence}` can name.
        """
        from aopt.study.manuscript.latex import in_tex

        if quotes := self._job.get("quotes"):
            with open(quotes, "a", encoding="utf-8") as file:
                print(json.dumps({"key": key, "text": in_tex(value, digits), "timing": timing}), file=file)
        return value

    def plot(self, stem: str, figure: Any, table: pd.DataFrame | None = None) -> object:
        """Make a Matplotlib figure available as `\\plot{stem}`, and return a picture of it for display.

        The `table` of the numbers that it draws is saved beside it. By default they are read from the figure.
        """
        from IPython.display import Image

        from aopt.study.plots.saving import picture

        return Image(picture(figure, str(self._folder / "figures") if self._job else None, stem, table))
