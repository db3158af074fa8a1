"""The options that `design` and `evaluate` share."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ParamSpec, Protocol, TypeVar, runtime_checkable

import pandas as pd

from aopt.core.arguments import number, one_of, whole_number
from aopt.errors import InputError, suggestion
from aopt.sheets.reading import Source
from aopt.tables.combinations import CAP_COLUMN, NO_NOISE, OTHER_CRITERION
from aopt.tables.names import as_texts

DEFAULT_ALPHA = 0.05


Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


@runtime_checkable
class Planned(Protocol):
    """The result of `design`, which may stand wherever a table of runs does."""

    @property
    def sheet(self) -> pd.DataFrame: ...

    @property
    def runs(self) -> int | None: ...


def checking_names(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make a function suggest the right option for a misspelt one, and take `centre_points` for `center_points`."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        if "centre_points" in options:
            options["center_points"] = options.pop("centre_points")
        for name in options:
            if name not in known:
                raise InputError(f"there is no option {name!r}{suggestion([name], known)}")
        return function(*arguments, **options)

    return checked


def as_list(given: Any) -> list[Any]:
    """Return as a list the value of an option that takes one value or several."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


@dataclass(frozen=True)
class Options:
    """Each option is the command's flag of the same name; the docstring of `design` describes them."""

    criterion: str = "I"
    where: str | Sequence[str] = ()
    predict: Source | None = None
    contrast: str | Sequence[float] | Mapping[str, float] | None = None
    at: str | Mapping[str, Any] | None = None
    versus: str | Mapping[str, Any] | None = None
    prior_var: float | Sequence[float] | None = None
    noise_var: float = 1.0
    done: Source | Planned | Sequence[Source | Planned] | None = None
    replicates: bool = True
    encoding: str | None = None
    decimal: str | None = None
    region: bool | None = None
    limit: str | Sequence[str] = ()
    max_runs: int | None = None
    max_replicates: int | str | None = None
    blocks: str | Sequence[str] | None = None
    factor: str | Sequence[str] | Mapping[str, Any] = ()
    mixture: str | Sequence[str] | Mapping[str, Any] | None = None
    mixture_steps: int | None = None
    nonlinear: bool = False
    family: str | None = None
    link: str | None = None
    guess: Source | Mapping[str, Any] | None = None
    hard_to_change: str | Sequence[str] | None = None
    whole_plots: int | str | Sequence[int] | None = None
    variance_ratio: float | str | Mapping[str, float] | None = None
    effect: float | None = None
    alpha: float | None = None
    potential: str | None = None
    potential_var: float | None = None
    center_points: int | None = None
    pure_error: int | None = None
    step: str | Sequence[str] | Mapping[str, float] = ()
    power: float | None = None
    test: str | Sequence[str] | None = None
    whole_plot_size: int | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """Return the options among the arguments of a call."""
        return cls(**{field.name: given[field.name] for field in fields(cls) if field.name in given})

    def __post_init__(self) -> None:
        one_of("criterion", self.criterion, ("I", "A", "D", "c"))
        number("noise_var", self.noise_var, zero=True)
        if self.decimal is not None:
            one_of("decimal", self.decimal, (".", ","))
        if self.predict is not None and self.criterion != "I":
            raise InputError("a prediction table (--predict) applies only to criterion I; leave out one of the two")
        if self.region not in (None, True, False):
            raise InputError(f"region must be True or False, not {self.region!r}")
        if self.region and self.predict is not None:
            raise InputError("give --region or --predict, not both")
        targets = [target for target in (self.contrast, self.at) if target is not None]
        if self.criterion == "c" and len(targets) != 1:
            raise InputError("criterion c needs either --contrast (coefficients) or --at (a setting to predict)")
        if self.criterion != "c" and targets:
            raise InputError("--contrast and --at apply only to criterion c; add --criterion c")
        if self.versus is not None and self.at is None:
            raise InputError("--versus needs --at, the setting to compare it with")
        if self.max_runs is not None:
            whole_number("max_runs", self.max_runs, 1)
        if self.max_replicates is not None and not isinstance(self.max_replicates, str):
            whole_number("max_replicates", self.max_replicates, 1)
        if not all(isinstance(text, str) for text in self.blockings):
            raise InputError(f"blocks must be text, such as 'day' or 'day=4,6', or a list of them, not {self.blocks!r}")
        if self.mixture_steps is not None and not self.mixture:
            raise InputError("--mixture-steps needs --mixture")
        if not isinstance(self.limit, Sequence):
            raise InputError(f"limit must be text, such as 'sum(cost) <= 500', or a list of them, not {self.limit!r}")
        self._check_safeguards()
        self._check_guess()
        self._check_power()

    def _check_safeguards(self) -> None:
        for name in ("center_points", "pure_error"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 0)
        if self.potential_var is not None and self.potential is None:
            raise InputError('--potential-var needs --potential, the terms that may be real, as in "quad(.)"')
        if self.potential_var is not None:
            number("potential_var", self.potential_var)
        if self.step and not self.factor:
            raise InputError("--step needs a continuous --factor, as in --factor temp=60:100 --step temp=0.5")

    def _check_guess(self) -> None:
        if not isinstance(self.nonlinear, bool):
            raise InputError(f"nonlinear must be True or False, not {self.nonlinear!r}")
        if self.link is not None and self.family is None:
            raise InputError("--link needs --family")
        needs_guess = self.nonlinear or self.family is not None
        if needs_guess and self.guess is None:
            flag = "--nonlinear" if self.nonlinear else "--family"
            raise InputError(f"{flag} needs --guess: the best plan depends on the parameters, as in --guess a=1,b=2:5")
        if self.guess is not None and not needs_guess:
            raise InputError("--guess needs --nonlinear or --family; a linear model's best plan needs no guess")

    def _check_power(self) -> None:
        if self.effect is not None:
            number("effect", self.effect)
        for name in ("alpha", "test"):
            if getattr(self, name) is not None and self.effect is None and self.power is None and self.guess is None:
                raise InputError(f"--{name} needs --effect, the least change in the response that matters")
        if self.alpha is not None and not number("alpha", self.alpha) < 1:
            raise InputError(f"alpha must lie between 0 and 1, as in 0.05, not {self.alpha:g}")
        if self.power is not None and not number("power", self.power) < 1:
            raise InputError(f"power must lie between 0 and 1, as in 0.8, not {self.power:g}")
        if self.power is not None and self.power <= self.level:
            raise InputError(f"a power of {self.power:g} is no more than the tests' level; ask for more, such as 0.8")
        if self.whole_plot_size is not None:
            whole_number("whole_plot_size", self.whole_plot_size, 1)

    @property
    def level(self) -> float:
        """Return the level of the tests."""
        return self.alpha or DEFAULT_ALPHA

    @property
    def features(self) -> set[str]:
        """Return the flags that were given, as `combinations.py` names them."""
        flags = {
            CAP_COLUMN: isinstance(self.max_replicates, str),
            OTHER_CRITERION: self.criterion != "I",
            NO_NOISE: self.noise_var == 0,
            "--no-replicates": not self.replicates,
        }
        for name, value in vars(self).items():
            is_off = isinstance(value, int) and value == 0
            flags[f"--{name.replace('_', '-')}"] = bool(as_list(value)) and not is_off
        return {flag for flag, is_given in flags.items() if is_given}

    def without_limits(self) -> "Options":
        return replace(self, replicates=True, limit=(), max_runs=None, max_replicates=None, blocks=None)

    @property
    def is_split_plot(self) -> bool:
        return not self.features.isdisjoint({"--hard-to-change", "--whole-plots", "--whole-plot-size"})

    @property
    def filters(self) -> list[str]:
        return as_texts(self.where)

    @property
    def limits(self) -> list[str]:
        return as_texts(self.limit)

    @property
    def blockings(self) -> list[str]:
        return as_list(self.blocks)

    @property
    def done_tables(self) -> list[Source | Planned]:
        return as_list(self.done)

    @property
    def has_caps(self) -> bool:
        return not self.replicates or self.max_replicates is not None

    @property
    def is_limited(self) -> bool:
        return self.has_caps or bool(self.limits) or bool(self.blockings) or self.max_runs is not None
