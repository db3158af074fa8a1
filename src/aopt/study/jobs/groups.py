"""Cap the run time requested for a group of jobs that share one submission to a cluster."""

from typing import Any

from snakemake.resources import GroupResources

from aopt.study.jobs.reruns import replace


def cap_group_minutes(most: int) -> None:
    """Make each group of jobs ask for at most this many minutes.

    Snakemake adds up the times of a group's layers of parallel jobs, so the cap applies to that sum.
    """
    add_up = GroupResources.basic_layered

    def capped(*arguments: Any, **options: Any) -> dict[str, Any]:
        resources: dict[str, Any] = dict(add_up(*arguments, **options))
        if "runtime" in resources:
            resources["runtime"] = min(resources["runtime"], most)
        return resources

    replace(GroupResources, "basic_layered", staticmethod(capped))
