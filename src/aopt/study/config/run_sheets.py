"""The run sheets of a config."""

import os
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from aopt.study.config.sections import DataFile, Named, typed, workbook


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
    noise_var: NonNegativeFloat = 1.0
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    seed: NonNegativeInt = 0
    limit: list[str] | str = []
    max_runs: PositiveInt | None = None
    max_replicates: Annotated[PositiveInt | str | None, BeforeValidator(typed)] = None
    blocks: list[str] | str | None = None
    nonlinear: bool = False
    family: Literal["binomial", "poisson", "gamma"] | None = None
    link: Literal["logit", "probit", "cloglog", "log", "identity"] | None = None
    guess: DataFile | None = Field(default=None, description="such as 'e0=0,ed50=10:50', or a file of draws")
    hard_to_change: list[str] | str | None = None
    whole_plots: PositiveInt | list[PositiveInt] | str | None = None
    variance_ratio: Annotated[float, Field(ge=0)] | str | dict[str, float] | None = None
    effect: PositiveFloat | None = None
    alpha: PositiveFloat | None = None
    power: PositiveFloat | None = None
    test: list[str] | str | None = None
    whole_plot_size: PositiveInt | None = None
    potential: str | None = None
    potential_var: PositiveFloat | None = None
    center_points: NonNegativeInt | None = None
    pure_error: NonNegativeInt | None = None
    step: list[str] | str | dict[str, PositiveFloat] = []
    prove: bool = False
    time_limit: PositiveFloat | None = None

    @property
    def files(self) -> list[str]:
        paths = (self.candidates, *(self.done if isinstance(self.done, list) else [self.done]), self.predict)
        draws = self.guess if self.guess and ("=" not in self.guess or os.path.exists(self.guess)) else None
        return [workbook(path) for path in (*paths, draws) if path]
