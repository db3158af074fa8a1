"""Which results each `\\result{key}` is computed from, and which features of a study `\\ifstudy` can ask about."""

import re
from dataclasses import dataclass

from aopt.study.config import Study
from aopt.study.config.solvers import ARTICLE_METHODS


@dataclass(frozen=True)
class Topic:
    """A group of result keys that are computed together, from these `inputs` of the rule `write_numbers`.

    A key belongs to a topic if it starts with the topic's name and a colon, or if it matches the pattern `keys`.
    `is_timing` says that the results depend on the machine's speed.
    """

    keys: str
    inputs: tuple[str, ...] = ()
    is_timing: bool = False


_ARTICLE_ITERATIONS = 5000
TOPICS = {
    "settings": Topic(
        "(counted |article )?instances|article methods|additions|iterations|seeds|reference (tol|exponent)"
        "|convergence figures|figure (word|references)|rates methods|timing (seconds|instances|repetitions)"
    ),
    "references": Topic(
        "instances table|(every )?problems?|capped|newton (width|difference)|trace bounds|many optima", ("references",)
    ),
    "outcomes": Topic("outcomes table|rates verdict|failed runs", ("runs",)),
    "step rule": Topic("step rule( briefly)?", ("runs",)),
    "claims": Topic("claims (table|summary|mixed|problems)|verdict .+|closeness|close (passes|test)", ("claims",)),
    "comparison": Topic("", ("runs",)),
    "s2 sweep": Topic("", ("s2_sweep",)),
    "large study": Topic("large .+|claims in both", ("large_study", "claims")),
    "costs": Topic("costs table", ("costs",)),
    "cost seconds": Topic("cost seconds( table| note)", ("costs",), is_timing=True),
    "sensors": Topic("sensors .+", ("sensors",)),
    "forms": Topic("forms .+", ("forms",)),
    "regression": Topic("regression (?!times ).+", ("regression",)),
    "regression times": Topic("regression times .+", ("regression_times",), is_timing=True),
    "corrections": Topic(
        "corrections( confirmed)?|distance iterations|(lipschitz|vdm|exponent|backtracking|denormals|floor|prox) .+",
        ("corrections",),
    ),
    "timing": Topic("timing (table|lead)", ("timings", "stored_speed"), is_timing=True),
    "scaling": Topic("[mn] (exponent|seconds|passes)", ("scaling",), is_timing=True),
    "scaling lead": Topic("scaling lead", ("scaling",), is_timing=True),
    "scaling sizes": Topic("[mn] (largest|support)", ("scaling",)),
    "plans": Topic("plans .+", ("roundings",)),
    "kinetics": Topic("kinetics .+", ("kinetics",)),
    "split plots": Topic("split plots .+", ("split_plots",)),
    # These two describe whichever results the other topics use.
    "versions": Topic("versions"),
    "machine": Topic("busy|cpu", is_timing=True),
}
# The rule `build_paper` defines these itself.
PROVENANCE_KEYS = re.compile("commit|config|notebook .+|study .+")


def topic_of(key: str) -> str | None:
    prefix, colon, _ = key.partition(":")
    if colon and prefix in TOPICS:
        return prefix
    return next((name for name, topic in TOPICS.items() if re.fullmatch(topic.keys, key)), None)


def rate_methods(study: Study) -> list[str]:
    """Return those of FB and FISTA that have a curve with backtracking, for which their rates are proven."""
    drawn = {s.method for s in study.drawn_solvers if s.options.get("step", "backtracking") == "backtracking"}
    return [method for method in ("fb", "fista") if method in drawn]


def features(study: Study) -> set[str]:
    """Return what is true of this study. One of the article's methods is a feature if it runs as printed."""
    printed = {str(solver.method) for solver in study.all_solvers if solver.is_articles}
    truths = {
        "replication": printed == set(ARTICLE_METHODS) and any(entry.article for entry in study.instances),
        "printed length": study.iterations == _ARTICLE_ITERATIONS,
        "rates": rate_methods(study),
        "timing": study.timing.instances,
        "timed newton": any(solver.method == "newton" for solver in study.timed_solvers),
        "rounding": study.rounding.instances,
        "s2 sweep": study.s2_sweep.instances,
        "starred curves": not all(solver.is_articles for solver in study.drawn_solvers),
        "starred solvers": not all(solver.is_articles for solver in study.all_solvers),
        "starred timings": not all(solver.is_articles for solver in study.timed_solvers),
    }
    return printed | {feature for feature, truth in truths.items() if truth}
