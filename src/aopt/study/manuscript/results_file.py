"""Write the file that holds every measured number and check that the manuscript quotes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from aopt.errors import InputError
from aopt.study import store
from aopt.study.analysis.speed_findings import was_busy
from aopt.study.config import Study, load_study
from aopt.study.manuscript import beside_mul, cost_tables, extension, groups, replication, speed_numbers, verdicts
from aopt.study.manuscript.latex import definitions, escape
from aopt.study.manuscript.released import released_sentences
from aopt.study.needs.topics import TOPICS, topic_of
from aopt.study.store import read_table
from aopt.study.tracking.stamps import Stamps, versions_used
from aopt.system.files import write_text


def write_numbers(
    config: Mapping[str, Any],
    inputs: Mapping[str, Any],
    output: str,
    folder: str,
    topics: Sequence[str],
    quoted: Collection[str],
    checks: Collection[str],
    stars: bool,
) -> None:
    """Define `\\result{key}` for each key of these topics and of the user's notebooks. `folder` holds the results.

    One of the manuscript's `checks` is None if the config leaves out its experiment. With `stars`, the tables mark what
    is not the article's. Comments at the end list the keys that are `quoted`, and those that are timings, for
    `./run diff`.
    """
    writers = _writers(load_study(config), inputs, folder, stars)
    results: dict[str, str] = {}
    timings: list[str] = []
    for name in topics:
        if all(map(inputs.get, TOPICS[name].inputs)):
            texts = writers[name]()
            texts |= released_sentences(texts)
        else:
            texts = {check: "None" for check in checks if topic_of(check) == name}
        results |= texts
        if TOPICS[name].is_timing:
            timings += texts
    for file in inputs.get("notebooks", ()):
        for key, entry in store.read_record(file)["facts"]["results"].items():
            if key in results:
                raise InputError(f"the build has a result named '{key}' already, so rename yours or its notebook")
            results[key] = entry["text"]
            if entry["timing"]:
                timings.append(key)
    comments = [*(f"% quoted: {key}\n" for key in quoted if key in results), *(f"% timing: {k}\n" for k in timings)]
    write_text(output, definitions(results) + "".join(comments))


def _writers(
    study: Study, inputs: Mapping[str, Any], folder: str, stars: bool
) -> dict[str, Callable[[], dict[str, str]]]:
    """Return the function that writes each topic's text."""

    def frame(name: str) -> pd.DataFrame:
        return read_table(inputs[name])[0]

    def facts(name: str) -> Any:
        return read_table(inputs[name])[1]["facts"]

    def scaling(*endings: str) -> dict[str, str]:
        return {key: text for key, text in speed_numbers.scaling(frame("scaling")).items() if key.endswith(endings)}

    return {
        "settings": lambda: replication.settings(study) | speed_numbers.settings(study),
        "references": lambda: replication.references(study, frame("references"), stars),
        "outcomes": lambda: replication.outcomes(study, frame("runs"), stars),
        "step rule": lambda: verdicts.step_rule(study, frame("runs")),
        "claims": lambda: verdicts.claims(frame("claims")),
        "comparison": lambda: beside_mul.with_mul(study, *read_table(inputs["runs"])),
        "s2 sweep": lambda: beside_mul.over_s2(frame("s2_sweep")),
        "large study": lambda: verdicts.large_study(inputs["large_study"], frame("claims")),
        "costs": lambda: cost_tables.iterations(study, frame("costs"), stars),
        "cost seconds": lambda: cost_tables.seconds(study, frame("costs"), stars),
        "sensors": lambda: extension.sensors(facts("sensors")),
        "forms": lambda: extension.forms(*read_table(inputs["forms"])),
        "regression": lambda: extension.regression(*read_table(inputs["regression"])),
        "regression times": lambda: speed_numbers.regression_times(*read_table(inputs["regression_times"])),
        "corrections": lambda: replication.corrections(facts("corrections")),
        "timing": lambda: speed_numbers.timing(
            study, [read_table(path) for path in inputs["timings"]], inputs["stored_speed"], stars
        ),
        "scaling": lambda: scaling("exponent", "seconds", "passes", "grows slowly"),
        "scaling lead": lambda: speed_numbers.scaling_lead(*read_table(inputs["scaling"])),
        "scaling sizes": lambda: scaling("largest", "support"),
        "plans": lambda: extension.rounding([read_table(path)[0] for path in inputs["roundings"]]),
        "kinetics": lambda: groups.kinetics(*read_table(inputs["kinetics"])),
        "split plots": lambda: groups.split_plots(frame("split_plots")),
        "versions": lambda: _versions(inputs, folder),
        "machine": lambda: _machine(inputs),
    }


def _files(inputs: Mapping[str, Any], *names: str) -> list[str]:
    entries = (inputs[name] for name in names if name in inputs)
    return [file for entry in entries for file in ([entry] if isinstance(entry, str) else entry)]


def _versions(inputs: Mapping[str, Any], folder: str) -> dict[str, str]:
    """Name the versions that made the results, which need not be those installed."""
    used = versions_used(Stamps(folder).ancestry(_files(inputs, *inputs)).values())
    used = used or {library: [str(version)] for library, version in store.versions().items()}
    return {"versions": escape(", ".join(f"{library} {' and '.join(each)}" for library, each in used.items()))}


def _machine(inputs: Mapping[str, Any]) -> dict[str, str]:
    """Name the processor of the timed jobs, and say whether other programs disturbed them."""
    records = [read_table(path)[1] for path in _files(inputs, "timings", "scaling", "costs", "runs")]
    warning = "Other programs were using the machine while it took these times, so they are rough."
    return {
        "cpu": escape((records or [store.record({})])[0]["machine"]["cpu"]),
        "busy": warning if any(map(was_busy, records)) else "",
    }
