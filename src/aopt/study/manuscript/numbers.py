"""The file that holds every measured number and verdict of the paper."""

from collections.abc import Mapping
from typing import Any

from aopt.study.analysis.speed import was_busy
from aopt.study.config import load_study
from aopt.study.manuscript import extension, groups, large_study, replication, speed, verdicts
from aopt.study.manuscript.latex import definitions, escape
from aopt.study.store import read_table
from aopt.study.tracking.stamps import Stamps, versions_used
from aopt.system.files import write_text


def write_numbers(config: Mapping[str, Any], inputs: Mapping[str, Any], output: str, folder: str) -> None:
    """Define `\\result{key}` for each key; the manuscript stops at a missing one. `folder` holds the results."""
    study = load_study(config)
    runs = read_table(inputs["runs"])[0]
    claims = read_table(inputs["claims"])[0]
    results = (
        replication.setup(study, read_table(inputs["references"])[0])
        | replication.outcomes(study, runs)
        | verdicts.claims(claims, read_table(inputs["thresholds"])[0])
        | large_study.large_study(inputs["large_study"], claims)
        | verdicts.step_rule(study, runs)
        | extension.sensors(read_table(inputs["sensors"])[1]["facts"])
        | extension.forms(*read_table(inputs["forms"]))
        | extension.regression(*read_table(inputs["regression"]))
        | replication.corrections(read_table(inputs["corrections"])[1]["facts"])
        | speed.timing(study, [read_table(path) for path in inputs["timings"]])
        | speed.scaling(read_table(inputs["scaling"])[0])
        | extension.rounding([read_table(path)[0] for path in inputs["roundings"]])
        | speed.regression_times(*read_table(inputs["regression_times"]))
        | groups.kinetics(*read_table(inputs["kinetics"]))
        | groups.split_plots(read_table(inputs["split_plots"])[0])
        | _circumstances(inputs, folder)
    )
    write_text(output, definitions(results))


def _circumstances(inputs: Mapping[str, Any], folder: str) -> dict[str, str]:
    """The versions that made the results, which need not be those installed; and whether the timings were disturbed."""
    files = [file for entry in inputs.values() for file in ([entry] if isinstance(entry, str) else entry)]
    used = versions_used(Stamps(folder).ancestry(files).values())
    busy = any(was_busy(read_table(path)[1]) for path in [*inputs["timings"], inputs["scaling"]])
    return {
        "versions": escape(", ".join(f"{library} {' and '.join(versions)}" for library, versions in used.items())),
        "busy": "Other programs were using the machine while it took these times, so they are rough." if busy else "",
    }
