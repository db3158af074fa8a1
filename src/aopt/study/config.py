"""The study's configuration. These models are the one source of its defaults, its checks and its schema."""

import contextlib
import hashlib
import inspect
import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from types import NoneType
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from aopt.core.problem import Problem
from aopt.errors import InputError, suggestion
from aopt.solvers.base import Settings
from aopt.solvers.registry import METHODS, load_method

Matrix = float | list[float] | list[list[float]] | str
Name = Annotated[str, Field(min_length=1, max_length=80, pattern=r"^[^\x00-\x1f]+$")]
PANELS = 4
# Within a nested `--config` value, Snakemake leaves everything as text.
_NULLS = ("null", "~")


def _typed(value: Any) -> Any:
    """Text that spells a number or a truth value, as that."""
    if isinstance(value, str):
        for number in (int, float):
            with contextlib.suppress(ValueError):
                return number(value)
        return {"true": True, "false": False}.get(value.lower(), value)
    return value


def _workbook(path: str) -> str:
    """A table's file, without the name of a sheet in it."""
    return re.sub(r"(?i)(\.xls[xmb]?|\.ods)#.+", r"\1", path)


def _located(path: str, info: ValidationInfo) -> str:
    fallback = (info.context or {}).get("fallback")
    if fallback is None or os.path.exists(_workbook(path)):
        return path
    other = os.path.join(fallback, path)
    return other if os.path.exists(_workbook(other)) else path


DataFile = Annotated[str, AfterValidator(_located)]


def slug(name: str) -> str:
    """A name as a file name that is safe everywhere; a digest keeps altered names apart."""
    if re.fullmatch(r"[a-z0-9][a-z0-9-]*", name):
        return name
    stem = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40] or "x"
    return f"{stem}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}{suggestion([str(key)], list(cls.model_fields))}")
        if not isinstance(given, Mapping):
            return given
        optional = [key for key, field in cls.model_fields.items() if NoneType in get_args(field.annotation)]
        return {key: None if key in optional and value in _NULLS else value for key, value in given.items()}


class Named(Section):
    name: Name

    @property
    def slug(self) -> str:
        return slug(self.name)


# Each kind's size keys, and from them the shape of A.
_KINDS: dict[str, Callable[..., tuple[int, int]]] = {
    "random": lambda m, n: (m, n),
    "quadratic": lambda d, levels: (levels**d, (d + 1) * (d + 2) // 2),
    "field": lambda side, n: (side * side, n),
    "file": lambda path: ((os.path.getsize(path) // 200 + 1 if os.path.exists(path) else 1), 50),  # a guess
    "digits": lambda: (1797, 64),
    "mnist": lambda m: (m, 784),
    "kl": lambda side, n: (side * side, n),
    "sensors": lambda n: (n, n),
    "factorial": lambda d: (2**d, 1 + d * (d + 1) // 2),
    "pairs": lambda n: (n * (n - 1) // 2, n - 1),
    "splines": lambda d, levels, n: (levels**d, n**d),
    "targets": lambda m, n, r: (m, n),
    **dict.fromkeys(("heavy", "clustered", "binary", "sphere"), lambda m, n: (m, n)),
}
SIZE_KEYS = {kind: list(inspect.signature(shape).parameters) for kind, shape in _KINDS.items()}
_DRAWN_AT_RANDOM = ("random", "sensors", "targets", "heavy", "clustered", "binary", "sphere")


class Instance(Named):
    """A design problem. The default K, prior and noise are the article's."""

    kind: str = Field(json_schema_extra={"enum": [*_KINDS]})
    m: PositiveInt | None = Field(default=None, description="the number of candidates")
    n: PositiveInt | None = Field(default=None, description="the number of parameters, modes, items or splines")
    r: PositiveInt | None = Field(default=None, description="targets: the number of columns of K")
    d: PositiveInt | None = Field(default=None, description="the number of factors")
    levels: Annotated[int, Field(ge=2)] | None = Field(default=None, description="grid points on each axis")
    side: PositiveInt | None = Field(default=None, description="field, kl: sites along each side of the square")
    path: DataFile | None = Field(default=None, description="file: a matrix in a .npy or .csv file")
    K: Matrix = Field(default="A", description="'A' (identity), 'I' (IMSE), a vector, a matrix, or a file")
    prior_cov: Matrix | None = Field(default=1.0, description="a scalar, diagonal, matrix or file; null for no prior")
    prior_precision: Matrix | None = None
    noise_var: PositiveFloat = 1.0
    runs: PositiveInt = 100
    seeds: PositiveInt = Field(default=1, description="how many seeds, counted from the study's seed")
    group: Name | None = Field(default=None, description="the figure that shows it; by default, its kind")

    @model_validator(mode="before")
    @classmethod
    def _one_prior(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and given.get("prior_precision") is not None:
            if given.get("prior_cov") is not None:
                raise ValueError("give 'prior_cov' or 'prior_precision', not both")
            return {**given, "prior_cov": None}
        return given

    @field_validator("kind")
    @classmethod
    def _known_kind(cls, kind: str) -> str:
        if kind not in _KINDS:
            raise ValueError(f"unknown kind {kind!r}{suggestion([kind], list(_KINDS))}")
        return kind

    @field_validator("K", "prior_cov", "prior_precision")
    @classmethod
    def _number_or_file(cls, given: Any, info: ValidationInfo) -> Any:
        criterion = info.field_name == "K" and given in ("A", "I")
        if not isinstance(given, str) or criterion:
            return given
        if given.lower().endswith((".npy", ".csv")):
            return _located(given, info)
        try:
            return float(given)  # YAML reads 1e-3 as text
        except ValueError:
            raise ValueError(f"{given!r} is neither numbers nor a .npy or .csv file") from None

    @model_validator(mode="after")
    def _sized(self) -> "Instance":
        given = {key for key in ("m", "n", "r", "d", "levels", "side", "path") if getattr(self, key) is not None}
        for key in sorted(given ^ set(SIZE_KEYS[self.kind])):
            raise ValueError(f"a {self.kind} instance {'takes no' if key in given else 'needs the'} key {key!r}")
        if (self.kind == "splines" and (self.n or 0) < 4) or (self.kind == "pairs" and self.n == 1):
            raise ValueError(f"a {self.kind} instance needs n of at least {4 if self.kind == 'splines' else 2}")
        if self.kind == "kl" and self.shape[1] > self.shape[0]:
            raise ValueError("a kl instance has no more modes, n, than sites, side * side")
        return self

    @property
    def recipe(self) -> dict[str, Any]:
        """What determines the problem; renaming or regrouping an instance changes no number."""
        return self.model_dump(exclude={"name", "seeds", "group"}, exclude_none=True)

    @property
    def files(self) -> list[str]:
        entries = (self.path, self.K, self.prior_cov, self.prior_precision)
        return [entry for entry in entries if isinstance(entry, str) and entry not in ("A", "I")]

    @property
    def shape(self) -> tuple[int, int]:
        """The size of A, for resource requests; for a file, a guess from its length."""
        return _KINDS[self.kind](*(getattr(self, key) for key in SIZE_KEYS[self.kind]))


class Solver(Named):
    """A method of `aopt.solve` with its options. A bare name stands for that method as it is."""

    method: str
    options: dict[str, bool | int | float | str] = {}
    label: Name | None = Field(default=None, description="its name in figures and tables")

    @model_validator(mode="after")
    def _exists(self) -> "Solver":
        if self.method not in METHODS:
            raise ValueError(f"unknown method {self.method!r}{suggestion([self.method], list(METHODS))}")
        if self.options:
            # A method checks the values of its options as it starts.
            toy = Problem([[1.0], [2.0]], prior_cov=1.0)
            next(load_method(self.method, self.options)(toy, Settings(), **self.options))
        return self

    @field_validator("options")
    @classmethod
    def _numbers_are_numbers(cls, options: dict[str, Any]) -> dict[str, Any]:
        return {key: _typed(value) for key, value in options.items()}

    @property
    def title(self) -> str:
        return self.label or self.name

    @property
    def recipe(self) -> dict[str, Any]:
        """What determines the runs. With its `address`, a job finds the method without loading the registry."""
        return {"method": self.method, "address": METHODS[self.method], "options": self.options}


def _spell_out(given: Any) -> Any:
    given = {"name": given} if isinstance(given, str) else given
    return {"method": given.get("name"), **given} if isinstance(given, Mapping) else given


Solvers = list[Annotated[Solver, BeforeValidator(_spell_out, json_schema_input_type=str | dict[str, Any])]]


class Reference(Section):
    """The long MUL run that gives rho."""

    tol: Annotated[float, Field(gt=0, lt=1)] = 1e-12
    max_iterations: PositiveInt = 200_000
    exponent: PositiveFloat = 1.0


class Timing(Section):
    """The time study. Its jobs have the machine to themselves."""

    seconds: PositiveFloat = Field(default=1.5, description="the cap for each solver on each instance")
    instances: Annotated[list[Instance], Field(min_length=1)]
    solvers: Solvers = Field(default=[], description="timed besides the study's own, but not traced")
    m: Annotated[list[PositiveInt], Field(min_length=2, description="numbers of candidates, at n = fixed_n")]
    n: Annotated[list[PositiveInt], Field(min_length=2, description="numbers of parameters, at m = fixed_m")]
    fixed_m: PositiveInt = 2000
    fixed_n: PositiveInt = 20


class Rounding(Section):
    """The cost of going from weights to N runs."""

    instances: Annotated[list[Instance], Field(min_length=1)]
    ratios: Annotated[list[PositiveFloat], Field(min_length=1, description="N as multiples of n")]


class Sheet(Named):
    """A table to turn into a run sheet; the keys are the flags of `aopt design`."""

    candidates: DataFile | None = None
    factor: list[str] | str = []
    mixture: str | None = None
    mixture_steps: PositiveInt | None = None
    region: bool | None = None
    model: str
    runs: PositiveInt | None = None
    criterion: Literal["I", "A", "D", "c"] = "I"
    replicates: bool = True
    where: list[str] | str = []
    done: list[DataFile] | DataFile | None = None
    predict: DataFile | None = None
    contrast: str | list[float] | None = None
    at: str | None = None
    versus: str | None = None
    prior_var: PositiveFloat | list[PositiveFloat] | None = None
    noise_var: PositiveFloat = 1.0
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    seed: NonNegativeInt = 0
    limit: list[str] | str = []
    max_runs: PositiveInt | None = None
    max_replicates: Annotated[PositiveInt | str | None, BeforeValidator(_typed)] = None
    blocks: list[str] | str | None = None
    nonlinear: bool = False
    family: Literal["binomial", "poisson", "gamma"] | None = None
    link: Literal["logit", "probit", "cloglog", "log"] | None = None
    guess: DataFile | None = Field(default=None, description="such as 'e0=0,ed50=10:50', or a file of draws")
    hard_to_change: list[str] | str | None = None
    whole_plots: PositiveInt | list[PositiveInt] | str | None = None
    variance_ratio: Annotated[float, Field(ge=0)] | None = None
    effect: PositiveFloat | None = None
    alpha: PositiveFloat | None = None
    power: PositiveFloat | None = None
    prove: bool = False
    time_limit: PositiveFloat | None = None

    @property
    def files(self) -> list[str]:
        paths = (self.candidates, *(self.done if isinstance(self.done, list) else [self.done]), self.predict)
        draws = self.guess if self.guess and ("=" not in self.guess or os.path.exists(self.guess)) else None
        return [_workbook(path) for path in (*paths, draws) if path]


class Case(Instance):
    """A benchmark instance, and who runs on it besides the Newton method."""

    against: list[Literal["numpy-mul", "rex", "qlasso", "homotopy", "clarabel", "two-threads", "D", "limits"]] = []
    memory_map: bool = False

    @property
    def recipe(self) -> dict[str, Any]:
        return {key: value for key, value in super().recipe.items() if key not in ("against", "memory_map")}


class Regression(Section):
    """A multi-task lasso on correlated Gaussian features."""

    samples: PositiveInt
    features: PositiveInt
    tasks: PositiveInt
    correlation: Annotated[float, Field(ge=0, lt=1)]
    alphas: Annotated[list[PositiveFloat], Field(min_length=1, description="as shares of the least that gives zero")]


class PlanCase(Section):
    """A plan on factors from -1 to 1, at three levels for a quadratic and otherwise at two."""

    model: Literal["main", "2fi", "quad"]
    factors: PositiveInt
    runs: PositiveInt
    criterion: Literal["I", "A", "D"]
    hard: NonNegativeInt = Field(default=0, description="for a split plot: the factors that are hard to change")
    plots: NonNegativeInt = Field(default=0, description="for a split plot: the whole plots, of equal size")
    ratio: PositiveFloat = 1.0


class Benchmark(Section):
    tol: Annotated[float, Field(gt=0, lt=1)] = 1e-6
    seconds: PositiveFloat = Field(default=20.0, description="the cap for each setting of a peer")
    mul_seconds: PositiveFloat = Field(default=600.0, description="the cap for NumPy MUL")
    cases: list[Case] = []
    budgets: list[tuple[PositiveInt, PositiveInt]] = Field(default=[], description="m and n, against Clarabel")
    limits: NonNegativeInt = Field(default=0, description="the number of seeds on which to time each kind of limit")
    regressions: list[Regression] = Field(default=[], description="against scikit-learn, celer and skglm")
    proofs: list[Annotated[int, Field(ge=20)]] = Field(default=[], description="numbers of candidates, against SCIP")
    matrices: list[tuple[PositiveInt, PositiveInt, PositiveInt]] = Field(default=[], description="m, l and n")
    scenarios: list[tuple[PositiveInt, PositiveInt, PositiveInt]] = Field(default=[], description="S, m and n")
    plans: list[PlanCase] = Field(default=[], description="against pyoptex and AlgDesign, at equal time")
    plan_seconds: PositiveFloat = 10.0


class Study(Section):
    """The whole configuration."""

    results: Annotated[str, Field(pattern=r"^[^{}\x00-\x1f]+$", description="the folder for all outputs")] = "results"
    iterations: PositiveInt = 5000
    seed: NonNegativeInt = 0
    random_seeds: PositiveInt = Field(default=1, description="for each random instance that has no `seeds` of its own")
    max_minutes: PositiveInt = Field(default=240, description="the longest run time that a cluster is asked for")
    run_seconds: PositiveFloat | None = Field(
        default=None,
        description="the longest that one solver may run on one instance; by default, a fifth of max_minutes",
    )
    reference: Reference = Reference()
    instances: Annotated[list[Instance], Field(min_length=1)]
    more_instances: list[Instance] = Field(
        default=[], description="added to `instances`, so that they need not be repeated"
    )
    solvers: Annotated[Solvers, Field(min_length=1, description="the curves of the replication")]
    extensions: Solvers = Field(default=[], description="run on the same instances, but reported apart")
    timing: Timing
    rounding: Rounding
    sheets: list[Sheet] = []
    benchmark: Benchmark = Benchmark()
    expected: str = Field(
        default="config/expected/default.csv", description="the key results that `verify` compares with"
    )

    @model_validator(mode="after")
    def _one_list_of_instances(self) -> "Study":
        instances = []
        for entry in [*self.instances, *self.more_instances]:
            inherits = entry.kind in _DRAWN_AT_RANDOM and "seeds" not in entry.model_fields_set
            instances.append(entry.model_copy(update={"seeds": self.random_seeds}) if inherits else entry)
        return self.model_copy(update={"instances": instances, "more_instances": []})

    @model_validator(mode="after")
    def _distinct_names(self) -> "Study":
        lists: dict[str, Sequence[Named]] = {
            "instances": self.instances,
            "solvers and extensions": self.all_solvers,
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
    def run_limit(self) -> float:
        """The seconds that a run may take. By default, four in a row still fit within one submission to a cluster."""
        return self.run_seconds or 60 * self.max_minutes / 5

    def seeds(self, instance: Instance) -> range:
        return range(self.seed, self.seed + instance.seeds)

    def figures(self) -> dict[str, dict[str, Any]]:
        """The convergence figures by file stem: a group's instances, four to a figure."""
        groups: dict[str, list[str]] = {}
        for instance in self.instances:
            groups.setdefault(instance.group or instance.kind, []).append(instance.name)
        return {
            f"convergence-{slug(group)}{f'_{first // PANELS + 1}' if first else ''}": {
                "group": group,
                "instances": names[first : first + PANELS],
            }
            for group, names in groups.items()
            for first in range(0, len(names), PANELS)
        }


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
            faults.setdefault(key, f"  {key or 'top level'}: {fault['msg'].removeprefix('Value error, ')}{found}")
        raise InputError("the configuration is not valid:\n" + "\n".join(faults.values())) from None


def schema() -> str:
    """The JSON schema, for editors."""
    return json.dumps(Study.model_json_schema(), indent=2) + "\n"


if __name__ == "__main__":
    print(schema(), end="")
