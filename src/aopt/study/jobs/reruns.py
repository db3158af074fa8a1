"""Make Snakemake rerun a job when its stamps give a reason, and never because of a date or of `.snakemake/`.

Snakemake has no interface for this, so we replace five of its attributes here, and one in `groups.py`. That is why it
is capped at the minor version that we test.
"""

import atexit
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache, wraps
from typing import Any

import snakemake.dag
from snakemake.dag import DAG
from snakemake.iocontainers import Params
from snakemake.jobs import Job, Reason
from snakemake.logging import logger
from snakemake.shell import shell

from aopt.errors import listing
from aopt.study import store
from aopt.study.tracking.ledger import NO_STAMP, OLD_STAMP, Ledger, has_action
from aopt.study.tracking.origins import RETIRED_PARAMETERS
from aopt.study.tracking.recording import shell_prefix
from aopt.study.tracking.stamps import versions_used

_POSIX_SHELLS = ("bash", "sh", "dash", "ksh", "zsh")
_EXPLANATIONS = {
    NO_STAMP: "no stamp shows what made them. They are from an earlier release or an interrupted job, or were copied "
    "without the folder `stamps`.",
    OLD_STAMP: "an earlier release made them, and its stamps do not list the code and files that each job used. "
    "This happens once. Until then the results still open, so copy the folder if you want to keep them.",
}


def replace(owner: object, name: str, replacement: object) -> None:
    """Replace an attribute that must exist: a Snakemake that has renamed it must stop the build, not go stale."""
    getattr(owner, name)
    setattr(owner, name, replacement)


class StampedReason(Reason):
    """Snakemake's reason to run a job, together with those that the job's stamps give."""

    def clear(self) -> None:
        super().clear()
        self.from_stamps: list[str] = []

    def __bool__(self) -> bool:
        return super().__bool__() or (bool(self.from_stamps) and not self.finished)

    def get_names(self) -> Iterator[str]:
        yield from super().get_names()
        if self.from_stamps:
            yield "the result is not current by its stamp"

    def __str__(self) -> str:
        ours = listing(self.from_stamps, 3, "; ")
        return "; ".join(filter(None, [ours[:1].upper() + ours[1:], super().__str__()]))


def rerun_by_content(workflow: Any, ledger: Ledger) -> None:
    """Make the workflow stamp each job's results, and rerun jobs by their stamps. Call this once all rules exist."""
    _ignore_dates()
    _record_shell_commands()
    replace(snakemake.dag, "Reason", StampedReason)
    replace(DAG, "update_needrun", _planning(DAG.update_needrun, ledger))
    for rule in filter(has_action, workflow.rules):
        rule.run_func = _stamping(rule, ledger)


def _ignore_dates() -> None:
    async def nothing(*_: object) -> None:
        return None

    replace(Job, "output_mintime", property(nothing))
    replace(DAG, "check_output_mtime", nothing)  # it fails a job whose input is dated in the future


def _record_shell_commands() -> None:
    """Prefix each shell command so that any Python it starts records what the job uses.

    Scripts and notebooks start through the shell too. Unlike `shell.prefix`, our prefix differs for each job.
    """
    name = "_get_process_prefix"
    usual = getattr(shell, name)

    def prefix(executable: str | None = None) -> str:
        is_posix = os.path.basename(executable or "sh") in _POSIX_SHELLS
        return str(usual(executable)) if not is_posix else shell_prefix() + usual(executable)

    replace(shell, name, staticmethod(prefix))


def _stamping(rule: Any, ledger: Ledger) -> Callable[..., None]:
    """Wrap a rule's action so that it stamps its results.

    The wrapper runs where the job does, so the stamps describe the code that the job really ran.
    """
    action = rule.run_func

    @wraps(action)
    def run(inputs: Any, outputs: Any, params: Any, wildcards: Any, *rest: Any) -> None:
        jobs = list(rule.workflow.dag.jobs)
        job = next(job for job in jobs if job.rule is rule and job.output[0] == outputs[0])
        kept = {name: value for name, value in params.items() if name not in RETIRED_PARAMETERS}
        if len(kept) < len(params.keys()):
            params = Params(fromdict=kept)
        with ledger.stamping(job, logger.warning):
            action(inputs, outputs, params, wildcards, *rest)

    return run


def _planning(plan: Callable[..., Any], ledger: Ledger) -> Callable[..., Any]:
    """Return Snakemake's `plan`, with our reasons in place of its own triggers."""
    announce_once = cache(lambda dag: _announce(dag, ledger))

    async def update_needrun(dag: DAG, *arguments: Any, **options: Any) -> None:
        workflow = dag.workflow
        if workflow.is_main_process:  # the Snakemake inside a job is told what to run
            _give_reasons(dag, ledger)
        triggers = workflow.dag_settings.rerun_triggers
        workflow.dag_settings.rerun_triggers = frozenset()
        try:
            await plan(dag, *arguments, **options)
        finally:
            workflow.dag_settings.rerun_triggers = triggers
        for reason in map(dag.reason, dag.jobs):  # Snakemake would warn that its own records cannot trigger reruns
            reason.no_metadata = False
            reason.outdated_metadata = False
        if workflow.is_main_process:
            announce_once(dag)

    return update_needrun


def _give_reasons(dag: Any, ledger: Ledger) -> None:
    reasons = ledger.look()
    makers = {os.path.abspath(file): (job, file) for job in dag.jobs for file in job.output}
    for job in dag.jobs:
        # The inputs of a job that waits for a checkpoint are not known yet.
        if dag.finished(job) or any(file.flags.get("checkpoint_target") for file in job.input):
            continue
        dag.reason(job).from_stamps = [
            *reasons(job),
            *(reason for usage in ledger.usages(job) for reason in usage.again),
        ]
        _wait_for(dag, job, [makers[path] for path in ledger.files_read(job) if path in makers])


def _wait_for(dag: Any, job: Any, made: Sequence[tuple[Any, Any]]) -> None:
    """Make a job wait for the jobs that make results which it reads without declaring them.

    A pair of jobs that already has an order, in either direction, keeps it.
    """
    if not made:
        return
    ordered = {*dag.bfs(dag.dependencies, job), *dag.bfs(dag.depending, job)}
    for maker, file in made:
        if maker not in ordered:
            dag.dependencies[job][maker].add(file)
            dag.depending[maker][job].add(file)


def _announce(dag: Any, ledger: Ledger) -> None:
    """Say before the first job what the user would not expect of this build."""
    for reason, explanation in _EXPLANATIONS.items():
        if results := [job.output[0] for job in dag.jobs if reason in dag.reason(job).from_stamps]:
            logger.warning(f"Recomputing {listing(results, 1)}: {explanation}")
    kept = (ledger.stamps.read(file) for job in dag.jobs if not dag.needrun(job) for file in job.output)
    if differences := _differences(versions_used(filter(None, kept))):
        logger.warning(f"Keeping results made with the same pins but other versions: {differences}.")
    workflow = dag.workflow
    if workflow.touch:
        logger.warning("--touch has no effect here: results are judged by their stamps, and never by their dates.")
    elif workflow.executor_plugin is not None and not workflow.dryrun:
        atexit.register(_repeat_notes, dag, ledger)  # unlike `onsuccess`, this also follows a build with nothing to do


def _differences(used: dict[str, list[str]]) -> str:
    installed = store.versions()
    return ", ".join(
        f"{library} {version} (here {installed.get(library)})"
        for library, versions in used.items()
        for version in versions
        if version != installed.get(library)
    )


def _repeat_notes(dag: Any, ledger: Ledger) -> None:
    current = (job for job in dag.jobs if dag.finished(job) or not dag.needrun(job))
    for note in dict.fromkeys(note for job in current for usage in ledger.usages(job) for note in usage.notes):
        print(f"warning: {note}", file=sys.stderr)


def overtaken(workflow: Any, ledger: Ledger) -> list[str]:
    """Say which results of a finished build are out of date already, as they are after an edit during the build."""
    reasons = ledger.look()
    return [f"{job.output[0]} ({found[0]})" for job in workflow.dag.jobs if (found := reasons(job))]
