"""What all parts of a config share: known keys, names, paths of files, and the addresses of functions."""

import contextlib
import hashlib
import os
import re
from collections.abc import Mapping
from types import NoneType
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from aopt.errors import suggestion

Name = Annotated[str, Field(min_length=1, max_length=80, pattern=r"^[^\x00-\x1f]+$")]
# Within a nested `--config` value, Snakemake leaves everything as text.
_NULLS = ("null", "~")
Format = Literal["pdf", "png", "svg", "eps", "tiff", "jpg"]
# The least and the largest width in inches. The narrowest columns of journals have 2.2, and a poster's about 16.
_WIDTHS = (2, 20)


def typed(value: Any) -> Any:
    """Return the number or truth value that a text spells. Any other value is returned as it is."""
    if isinstance(value, str):
        for number in (int, float):
            with contextlib.suppress(ValueError):
                return number(value)
        return {"true": True, "false": False}.get(value.lower(), value)
    return value


def workbook(path: str) -> str:
    """Return the path of a table's file, without the name of a sheet in it."""
    return re.sub(r"(?i)(\.xls[xmb]?|\.ods)#.+", r"\1", path)


def located(path: str, info: ValidationInfo) -> str:
    """Return the path as it is, or within the checkout if only that has the file."""
    fallback = (info.context or {}).get("fallback")
    if fallback is None or os.path.exists(workbook(path)):
        return path
    other = os.path.join(fallback, path)
    return other if os.path.exists(workbook(other)) else path


DataFile = Annotated[str, AfterValidator(located)]


def slug(name: str) -> str:
    """Turn a name into a file name that is safe everywhere. A digest keeps altered names apart."""
    if re.fullmatch(r"[a-z0-9][a-z0-9-]*", name):
        return name
    stem = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40] or "x"
    return f"{stem}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}{suggestion([str(key)], list(cls.model_fields))}")
        optional = [key for key, field in cls.model_fields.items() if NoneType in get_args(field.annotation)]
        return {key: None if key in optional and value in _NULLS else value for key, value in given.items()}


class Named(Section):
    name: Name

    @property
    def slug(self) -> str:
        return slug(self.name)


Options = Annotated[dict[str, Any], AfterValidator(lambda given: {key: typed(value) for key, value in given.items()})]


def located_address(address: str, info: ValidationInfo) -> str:
    """Return a function's address, with its file looked for as a data file is."""
    place, _, function = address.rpartition(":")
    return f"{located(place, info)}:{function}" if place.endswith(".py") else address


def source_of(address: str) -> str:
    """Return the file that an address names, or the folder that its package would have in the working folder."""
    place = address.rpartition(":")[0]
    if place.endswith(".py"):
        return place
    top = place.partition(".")[0]
    return top if os.path.isdir(top) else f"{top}.py"


class Figures(Section):
    """The look of the figures. No change here reruns a solver."""

    style: DataFile | None = Field(default=None, description="a Matplotlib style sheet, applied on top of ours")
    width: Annotated[float, Field(ge=_WIDTHS[0], le=_WIDTHS[1])] | None = Field(
        default=None, description="in inches; by default, that of the style sheet"
    )
    formats: list[Format] = Field(default=[], description="the files made of each figure, besides PDF and PNG")
    credit: bool = Field(default=True, description="whether the name of its notebook stands under each figure")

    @field_validator("style")
    @classmethod
    def _exists(cls, style: str | None) -> str | None:
        if style is not None and not os.path.isfile(style):
            raise ValueError(f"there is no style sheet {style}")
        return style

    @property
    def endings(self) -> list[str]:
        """Return the ending of each file that is made of a figure. The CSV file has the numbers that it draws."""
        return list(dict.fromkeys(["pdf", "png", *self.formats, "csv"]))
