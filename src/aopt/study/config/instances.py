"""The instances of a config."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, PositiveFloat, PositiveInt, ValidationInfo, field_validator, model_validator

from aopt.errors import suggestion
from aopt.study.config.sections import DataFile, Name, Named, Options, located, located_address
from aopt.study.config.sweeps import FLATTENED, Entry, Sweep, each_combination
from aopt.study.experiments.families import ARGUMENT_KEYS, KINDS, arguments_of

Matrix = float | list[float] | list[list[float]] | str

SIZE_KEYS = {kind: family.keys for kind, family in KINDS.items()}
_GUESSED_SIZES = {"m": 10_000, "n": 30}


class Instance(Named):
    """A design problem. The default K, prior and noise are the article's."""

    kind: str = Field(description="a family of ours, or the address of a function", examples=[*KINDS])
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
    options: Options = Field(default={}, description="keywords for the family's function")
    files: list[DataFile] = Field(default=[], description="files that the build cannot see the family read")
    sweep: Sweep = Field(default={}, exclude=True)
    article: bool | None = Field(default=None, description="whether it counts in the verdicts on the article")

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
    def _known_kind(cls, kind: str, info: ValidationInfo) -> str:
        if kind not in KINDS and ":" not in kind:
            raise ValueError(f"unknown kind {kind!r}{suggestion([kind], list(KINDS))}")
        return located_address(kind, info)

    @field_validator("K", "prior_cov", "prior_precision")
    @classmethod
    def _number_or_file(cls, given: Any, info: ValidationInfo) -> Any:
        criterion = info.field_name == "K" and given in ("A", "I")
        if not isinstance(given, str) or criterion:
            return given
        if given.lower().endswith((".npy", ".csv")):
            return located(given, info)
        try:
            return float(given)  # YAML reads 1e-3 as text
        except ValueError:
            raise ValueError(f"{given!r} is neither numbers nor a .npy or .csv file") from None

    @model_validator(mode="after")
    def _sized(self) -> "Instance":
        """Check the keys of an instance of our own families.

        A user's family is checked later, where its code may run.
        """
        if self.kind in KINDS:
            given = arguments_of(self.recipe)
            if wrong := set(given) ^ set(SIZE_KEYS[self.kind]):
                key = min(wrong)
                raise ValueError(f"a {self.kind} instance {'takes no' if key in given else 'needs the'} key {key!r}")
            if fault := KINDS[self.kind].fault(**given):
                raise ValueError(f"a {self.kind} instance {fault}")
        return self

    @property
    def recipe(self) -> dict[str, Any]:
        """Return what determines the problem. Renaming or regrouping an instance changes no number.

        A user's family may return settings of its own, so its recipe lists those that the config has `given`.
        """
        unused = {"name", "seeds", "group", "files", "article"}
        if not self.options:
            unused.add("options")
        recipe = self.model_dump(exclude=unused, exclude_none=True)
        if self.kind not in KINDS:
            recipe["given"] = sorted(self.model_fields_set & {"prior_cov", "noise_var", "runs"})
        return recipe

    @property
    def inputs(self) -> list[str]:
        """Return the files that the instance is declared to be made from."""
        entries = (self.path, self.K, self.prior_cov, self.prior_precision)
        return [*(entry for entry in entries if isinstance(entry, str) and entry not in ("A", "I")), *self.files]

    @property
    def shape(self) -> tuple[int, int]:
        """Return the size of A, for resource requests. For a file or a user's family it is a guess."""
        given = arguments_of(self.recipe)
        if self.kind in KINDS:
            return KINDS[self.kind].shape(**given)
        m, n = (given[key] if isinstance(given.get(key), int) else guess for key, guess in _GUESSED_SIZES.items())
        return m, n

    @property
    def is_random(self) -> bool:
        """Tell whether each seed may give another instance."""
        return self.kind not in KINDS or KINDS[self.kind].is_random

    @property
    def has_article_settings(self) -> bool:
        """Tell whether the instance is of one of the article's two families, with its K, prior and noise."""
        settings = (self.K, self.prior_cov, self.noise_var / self.runs)
        return self.kind in ("random", "quadratic") and settings == ("A", 1.0, 0.01)

    @property
    def figure_group(self) -> str:
        return self.group or self.kind.rpartition(":")[2]


def _is_key(entry: Entry, name: str) -> bool:
    """Tell whether a sweep sets this name on the entry itself. A user's family gets any other as an option."""
    if ":" not in str(entry.get("kind")):
        return name not in entry.get("options", {})
    is_free_key = name in Instance.model_fields and name not in (*ARGUMENT_KEYS, *entry.get("options", {}))
    return name in entry or is_free_key


SWEPT = each_combination(_is_key)
Instances = Annotated[list[Annotated[Instance, SWEPT]], FLATTENED]
