"""What a manuscript needs from the build: the numbers that it quotes and the figures that it shows."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from aopt.errors import InputError, suggestion
from aopt.study.config import Study
from aopt.study.manuscript.provenance import manuscript_files
from aopt.study.needs.source import Macro, Source, uncommented
from aopt.study.needs.topics import PROVENANCE_KEYS, TOPICS, features, topic_of

# Each of these inputs exists only if the config lists instances under the given key.
_CONFIG_KEYS = {"timings": "timing.instances", "roundings": "rounding.instances"}


# From a macro or a macro's parameter on, only TeX knows a name.
_COMPUTED = re.compile(r"[\\#].*")


def is_computed(name: str) -> bool:
    return _COMPUTED.search(name) is not None


@dataclass
class Needs:
    """What one reading of a manuscript found. A name that `is_computed` is known in full only to TeX."""

    folder: Path
    features: set[str]
    keys: set[str] = field(default_factory=set)
    checks: set[str] = field(default_factory=set)  # the keys that findings name
    asked: set[str] = field(default_factory=set)  # the features that the manuscript asks about
    plots: set[str] = field(default_factory=set)  # shown with \plot, so the build or the manuscript must have them
    images: set[str] = field(default_factory=set)  # shown with \includegraphics
    labels: set[str] = field(default_factory=set)
    defined: set[str] = field(default_factory=set)  # the keys that the manuscript sets itself

    @property
    def topics(self) -> list[str]:
        """Return the topics of the quoted keys. A key that we cannot read may belong to any."""
        found = {topic_of(key) for key in self.keys}
        is_open = any(is_computed(key) and topic_of(key) is None for key in self.keys)
        return [name for name in TOPICS if name in found or is_open]

    @property
    def inputs(self) -> set[str]:
        return {name for topic in self.topics for name in TOPICS[topic].inputs}

    @property
    def has_stars(self) -> bool:
        """Tell whether the manuscript asks for the stars that mark what is not the article's."""
        return "additions" in self.keys or any(feature.startswith("starred ") for feature in self.asked)

    def star(self, is_articles: bool) -> str:
        return "*" if self.has_stars and not is_articles else ""

    def shows(self, stem: str) -> bool:
        """Tell whether the manuscript may show the figure with this file stem."""
        names = (re.sub(r"^\./|\.pdf$", "", name) for name in self.plots | self.images)
        return any(stem.startswith(_COMPUTED.sub("", name)) if is_computed(name) else stem == name for name in names)

    def require(self, figures: Collection[str], notebooks: Iterable[str], inputs: Mapping[str, object]) -> None:
        """Raise an error at the first need that the build cannot meet.

        The build offers the `figures` with these stems, the user's `notebooks` with these names, and these `inputs` to
        compute numbers from.
        """
        if not (self.folder / "main.tex").is_file():
            raise InputError(f"the config's `paper` names {self.folder}, but there is no {self.folder / 'main.tex'}")
        own = tuple(f"{name} " for name in notebooks)
        for key in sorted(self.keys - self.defined):
            topic = topic_of(key)
            if topic is None and not (is_computed(key) or f"{key} ".startswith(own) or PROVENANCE_KEYS.fullmatch(key)):
                raise self._fault(key, f"No result named '{key}', and no notebook notebooks/{key.partition(' ')[0]}.py")
            if topic is None or key in self.checks:
                continue
            if lacking := [name for name in _CONFIG_KEYS if name in TOPICS[topic].inputs and not inputs[name]]:
                raise self._fault(key, f"the result '{key}' needs at least one entry in {_CONFIG_KEYS[lacking[0]]}")
        files = manuscript_files(self.folder)
        has = {*figures, *files, *(str(Path(name).with_suffix("")) for name in files), *(Path(n).stem for n in files)}
        for plot in sorted(self.plots):
            if plot.removesuffix(".pdf") not in has and not is_computed(plot):
                raise self._fault(plot, f"this config makes no figure '{plot}'{suggestion([plot], list(figures))}")

    def _fault(self, name: str, cause: str) -> InputError:
        """Return an error that starts with the first place where the manuscript uses this key or figure."""
        usage = re.compile(
            rf"\\(result|resulttable|plot|finding)\{{([^}}]*, *)?{re.escape(name.removesuffix(' table'))}( table)?[,}}]"
        )
        for file, path in manuscript_files(self.folder).items():
            lines = Path(path).read_text(errors="replace").splitlines() if file.endswith((".tex", ".sty")) else []
            for number, line in enumerate(lines, 1):
                if usage.search(uncommented(line)):
                    return InputError(f"{file}, line {number}: {cause}")
        return InputError(f"{self.folder}: {cause}")


def needs_of(study: Study) -> Needs:
    """Read the study's manuscript. Its labels are features too, so that prose can ask whether a section is there."""
    first = _read(study, features(study))
    true = first.features | first.labels
    if not first.has_stars:
        true = {feature for feature in true if not feature.startswith("starred ")}
    return _read(study, true)


def _read(study: Study, true: set[str]) -> Needs:
    needs = Needs(Path(study.paper), true)

    def noting(found: set[str], ending: str = "") -> Macro:
        """Return a macro that adds its argument to `found`, and that takes options in brackets."""

        def note(options: str, name: str) -> str:
            found.add(" ".join(source.expand(name).split()) + ending)
            return ""

        return Macro(2, note, default="")

    def finding(checks: str, sentence: str) -> str:
        names = {" ".join(name.split()) for name in source.expand(checks).split(",")}
        needs.checks.update(names)
        needs.keys.update(names)
        return sentence

    def branch(feature: str, then: str, otherwise: str) -> str:
        needs.asked.add(feature)
        return then if feature in true else otherwise

    source = Source(
        needs.folder,
        {
            "result": noting(needs.keys),
            "resulttable": noting(needs.keys, " table"),
            "setresult": noting(needs.defined),
            "plot": noting(needs.plots),
            "includegraphics": noting(needs.images),
            "includegraphics*": noting(needs.images),
            "label": noting(needs.labels),
            "ifstudy": Macro(3, branch),
        },
        provided={"finding": Macro(2, finding)},
    )
    source.read("main")
    if "convergence figures" in needs.keys:
        needs.plots.update(study.convergence_figures())
    return needs
