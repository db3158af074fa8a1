"""What a job's rule declares: its action, software, parameters and inputs. The jobs here are Snakemake's."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from aopt.study.tracking.digests import code_digest, content_digest, digest

# Rules written for earlier releases may have these parameters. They are ignored, and do not reach the script.
RETIRED_PARAMETERS = ("loads", "reads_stamps")
# Inputs with these flags rerun nothing in plain Snakemake, or have no content that lasts.
_NOT_COMPARED = ("ancient", "pipe", "service", "before_update")


@dataclass(frozen=True)
class Origin:
    """The digests of what a rule declares for one job."""

    action: str
    software: str
    parameters: dict[str, str]
    inputs: list[str | None]


def origin_of(job: Any, content: Callable[[str], str | None]) -> Origin:
    """Return the job's origin as it is now. `content` gives the digest of an input."""
    rule = job.rule
    script = _script(job)
    block = rule.run_func_src if rule.is_run else None
    return Origin(
        action=digest([script and code_digest(script), rule.shellcmd, block, rule.wrapper, rule.template_engine]),
        software=digest(_software(job)),
        parameters={name: digest(value) for name, value in _parameters(job).items()},
        inputs=[content(file) for file in _inputs(job)],
    )


def differences(job: Any, before: Origin, now: Origin, floors: Mapping[str, float]) -> Iterator[str]:
    """Say how the job's declaration differs from the one that made its result."""
    if before.action != now.action:
        script = _script(job)
        yield f"the code in {os.path.relpath(script)} has changed" if script else "the rule's command has changed"
    if before.software != now.software:
        yield "the rule's software environment has changed"
    for name in {**before.parameters, **now.parameters}:
        is_harmless = name in floors and name in now.parameters and job.params[name] >= floors[name]
        if before.parameters.get(name) != now.parameters.get(name) and not is_harmless:
            yield f"the parameter {name} has changed"
    if len(before.inputs) != len(now.inputs):
        yield "the set of input files has changed"
        return
    for file, old, new in zip(_inputs(job), before.inputs, now.inputs, strict=True):
        if old != new:
            yield f"the input {file} {'is missing' if new is None else 'has changed'}"


def _inputs(job: Any) -> list[str]:
    compared = (file for file in job.input if not any(map(file.flags.get, _NOT_COMPARED)))
    return [str(file) for file in compared if file not in job.output]


def _script(job: Any) -> str | None:
    """Return the path of the rule's script or notebook, if it has one."""
    path = job.rule.script or job.rule.notebook or job.rule.cwl
    if path is None:
        return None
    name = str(path).format(wildcards=job.wildcards, params=job.params)
    return os.path.normpath(os.path.join(job.rule.basedir.get_path_or_uri(secret_free=True), name))


def _parameters(job: Any) -> dict[str, Any]:
    """Return the parameters by name, or by position for those with none. Those from resources vary by machine."""
    values = {str(position): value for position, value in enumerate(job.params)}
    if len(job.params.keys()) == len(values):
        values = {}
    for name, value in job.params.items():
        if name not in RETIRED_PARAMETERS and not _follows_resources(job.rule.params.get(name)):
            values[name] = value
    return values


def _follows_resources(declared: object) -> bool:
    return callable(declared) and not {"threads", "resources"}.isdisjoint(inspect.signature(declared).parameters)


def _software(job: Any) -> list[object]:
    """Describe the job's conda environment, container and modules, and which of them this build deploys."""
    conda = job.conda_env_spec
    environment = getattr(conda, "name", None) or getattr(conda, "path", None)
    if hasattr(conda, "file"):
        path = conda.file.get_path_or_uri(secret_free=True)
        stem = os.path.splitext(path)[0]
        companions = (f"{stem}.post-deploy.sh", f"{stem}.linux-64.pin.txt", f"{stem}.osx-arm64.pin.txt")
        environment = [content_digest(path) or path, *map(content_digest, companions)]
    declared = {
        "conda": environment,
        "apptainer": job.container_img_url,
        "env_modules": job.env_modules and job.env_modules.hash,
    }
    deployed = {method.name.lower() for method in job.dag.workflow.deployment_settings.deployment_method}
    return [(method, value, method in deployed) for method, value in declared.items() if value]
