"""The whole config, and reading it."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import yaml
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, ValidationError, model_validator

from aopt.errors import InputError
from aopt.study.config.benchmark import Benchmark
from aopt.study.config.instances import Instance, Instances
from aopt.study.config.run_sheets import Sheet
from aopt.study.config.sections import DataFile, Figures, Named, Section, slug, source_of
from aopt.study.config.solvers import Solver, Solvers

_PANELS = 4


class Reference(Section):
    """The long MUL run that gives rho."""

    tol: Annotated[float, Field(gt=0, lt=1)] = 1e-12
    max_iterations: PositiveInt = 200_000
    exponent: PositiveFloat = 1.0


class Timing(Section):
    """The time study. Its jobs have the machine to themselves."""

    seconds: PositiveFloat = Field(default=1.5, description="the cap for each solver on each instance")
    instances: Instances
    solvers: Solvers = Field(default=[], description="timed besides the study's own, but not traced")
    m: Annotated[list[PositiveInt], Field(min_length=2, description="numbers of candidates, at n = fixed_n")]
    n: Annotated[list[PositiveInt], Field(min_length=2, description="numbers of parameters, at m = fixed_m")]
    fixed_m: PositiveInt = 2000
    fixed_n: PositiveInt = 20


class NoiseSweep(Section):
    """The runs at several noise levels. The instances of one `group` share a panel of the figure."""

    instances: Instances = []
    solvers: Solvers = []

    @model_validator(mode="after")
    def _has_solvers(self) -> "NoiseSweep":
        if self.instances and not self.solvers:
            raise ValueError("it has instances but no solvers; write `instances: []` to leave the sweep out")
        return self


class Rounding(Section):
    """The cost of going from weights to N runs."""

    instances: Instances
    ratios: Annotated[list[PositiveFloat], Field(min_length=1, description="N as multiples of n")]


class Study(Section):
    """The whole configuration."""

    results: Annotated[str, Field(pattern=r"^[^{}\x00-\x1f]+$", description="the folder for all outputs")] = "results"
    paper: DataFile = Field(default="paper", validate_default=True, description="the folder of the manuscript")
    iterations: PositiveInt = 5000
    seed: NonNegativeInt = 0
    random_seeds: PositiveInt = Field(default=1, description="for each random instance that has no `seeds` of its own")
    max_minutes: PositiveInt = Field(default=240, description="the longest run time that a cluster is asked for")
    run_seconds: PositiveFloat | None = Field(
        default=None,
        description="the longest that one solver may run on one instance; by default, a fifth of max_minutes",
    )
    reference: Reference = Reference()
    instances: Annotated[Instances, Field(min_length=1)]
    more_instances: Instances = Field(default=[], description="added to `instances`, so that they need not be repeated")
    solvers: Annotated[Solvers, Field(min_length=1, description="the methods that are compared")]
    extensions: Solvers = Field(default=[], description="added to `solvers`, so that they need not be repeated")
    s2_sweep: NoiseSweep = NoiseSweep()
    timing: Timing
    rounding: Rounding
    figures: Figures = Figures()
    sheets: list[Sheet] = []
    benchmark: Benchmark = Benchmark()
    expected: str = Field(
        default="config/expected/default.csv", description="the key results that `verify` compares with"
    )

    @model_validator(mode="after")
    def _one_list_of_instances(self) -> "Study":
        instances = []
        for position, entry in enumerate([*self.instances, *self.more_instances]):
            settled: dict[str, Any] = {}
            if entry.is_random and "seeds" not in entry.model_fields_set:
                settled["seeds"] = self.random_seeds
            if entry.article is None:
                settled["article"] = position < len(self.instances) and entry.has_article_settings
            instances.append(entry.model_copy(update=settled))
        return self.model_copy(update={"instances": instances, "more_instances": []})

    @model_validator(mode="after")
    def _distinct_names(self) -> "Study":
        lists: dict[str, Sequence[Named]] = {
            "instances": self.instances,
            "solvers and extensions": self.all_solvers,
            "s2_sweep.instances": self.s2_sweep.instances,
            "s2_sweep.solvers": self.s2_sweep.solvers,
            "timing.instances": self.timing.instances,
            "timing.solvers": self.timing.solvers,
            "rounding.instances": self.rounding.instances,
            "sheets": self.sheets,
            "benchmark.cases": self.benchmark.cases,
        }
        for key, entries in lists.items():
            seen = set()
            for entry in entries:
                if entry.slug in seen:
                    raise ValueError(f"{key}: the name {entry.name!r} is used twice")
                seen.add(entry.slug)
        return self

    @property
    def all_solvers(self) -> list[Solver]:
        return [*self.solvers, *self.extensions]

    @property
    def timed_solvers(self) -> list[Solver]:
        own = {solver.name for solver in self.all_solvers}
        return [*self.all_solvers, *(solver for solver in self.timing.solvers if solver.name not in own)]

    @property
    def drawn_solvers(self) -> list[Solver]:
        """Return the solvers that have a curve in the convergence figures."""
        return [solver for solver in self.all_solvers if solver.curve]

    @property
    def entries(self) -> list[Solver | Instance]:
        """Return the solvers and then the instances of all the paper's experiments."""
        instances = [*self.instances, *self.s2_sweep.instances, *self.timing.instances, *self.rounding.instances]
        return [*self.timed_solvers, *self.s2_sweep.solvers, *instances]

    @property
    def own_files(self) -> list[str]:
        """Return the paths of the manuscript, the style sheet, the code and the data that this config names."""
        addresses = [entry.kind if isinstance(entry, Instance) else entry.method or "" for entry in self.entries]
        files = [self.paper, *(source_of(address) for address in addresses if ":" in address)]
        if self.figures.style:
            files.append(self.figures.style)
        return [*files, *(file for entry in self.entries for file in entry.inputs)]

    @property
    def run_limit(self) -> float:
        """Return the seconds that a run may take. By default, four in a row fit within `max_minutes`."""
        return self.run_seconds or 60 * self.max_minutes / 5

    def seeds(self, instance: Instance) -> range:
        return range(self.seed, self.seed + instance.seeds)

    def convergence_figures(self) -> dict[str, dict[str, Any]]:
        """Return the convergence figures by file stem. Each shows up to four instances of one group."""
        groups: dict[str, list[str]] = {}
        for instance in self.instances:
            groups.setdefault(instance.figure_group, []).append(instance.name)
        return {
            f"convergence-{slug(group)}{f'_{first // _PANELS + 1}' if first else ''}": {
                "group": group,
                "instances": names[first : first + _PANELS],
            }
            for group, names in groups.items()
            for first in range(0, len(names), _PANELS)
        }


def with_defaults(config: Mapping[str, Any], defaults: os.PathLike[str]) -> dict[str, Any]:
    """Return the config in the file `defaults`, with this one laid over it as Snakemake lays one file over another."""
    from snakemake.utils import update_config

    try:
        with open(defaults, encoding="utf-8") as file:
            merged: dict[str, Any] = yaml.safe_load(file)
    except yaml.YAMLError as error:
        raise InputError(f"{defaults} is not valid YAML: {' '.join(str(error).split())}") from None
    update_config(merged, config)
    return merged


def load_study(config: Mapping[str, Any], fallback: os.PathLike[str] | None = None) -> Study:
    """Validate a configuration; the error names each key at fault.

    A data file that is not in the working folder is looked for in the `fallback` one.
    """
    try:
        return Study.model_validate(config, context={"fallback": fallback})
    except ValidationError as error:
        faults: dict[str, str] = {}
        for fault in error.errors():
            parts = [
                part for part in fault["loc"] if not re.search(r"\[|^(float|str|int|bool|constrained.*)$", str(part))
            ]
            key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
            found = "" if fault["type"] in ("value_error", "missing") else f" (found {fault['input']!r})"
            faults.setdefault(key, f"{key or 'top level'}: {fault['msg'].removeprefix('Value error, ')}{found}")
        separator = " " if len(faults) == 1 else "\n  "
        raise InputError(separator.join(["the configuration is not valid:", *faults.values()])) from None


def schema() -> str:
    """Return the JSON schema of a config, for editors."""
    return json.dumps(Study.model_json_schema(), indent=2) + "\n"
