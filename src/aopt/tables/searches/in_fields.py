"""Plans and bounds for a model with a random field. The other searches do the work, on the field's leading columns."""

from collections.abc import Callable
from dataclasses import replace

from aopt.errors import TooLargeError
from aopt.solvers.base import Settings
from aopt.tables.fields.field_information import FieldInformation
from aopt.tables.searches.outcome import Outcome
from aopt.tables.sizes import MAX_NEW_SITES
from aopt.tables.task import Task

# These shares of a time limit go to computing the field's columns, and to the bound.
_COLUMNS_SHARE = 0.25
_BOUND_SHARE = 0.25
_BRIEF_FLOPS = 5e9  # So little work is done even after the time is up.


def plan(search: Callable[[Task, Settings], Outcome], task: Task, settings: Settings) -> Outcome:
    """Run the search on the truncated model. Its bound holds only if that model is exact."""
    exact = task.information
    assert isinstance(exact, FieldInformation)
    if min(exact.runs, exact.candidate_sites) > MAX_NEW_SITES:
        raise TooLargeError(
            f"runs={exact.runs:,} is past the limit of {MAX_NEW_SITES} for a random field; "
            "plan them in batches, and pass the earlier batches with --done"
        )
    exact = exact.within(_COLUMNS_SHARE * settings.flops_left)
    task = replace(task, information=exact)
    if not exact.has_few_sites:
        settings = settings.sparing(_BOUND_SHARE * settings.flops_left)
    found = search(replace(task, information=task.coarse), settings)
    found = replace(found, task=task, relaxed=None)
    if exact.has_few_sites and not exact.is_noiseless and found.lower_bound is not None:
        return found.with_better_bound(exact.rank_bound, "tail")
    return replace(found, lower_bound=None)


def bound(certify: Callable[[Outcome, Settings], Outcome], outcome: Outcome, settings: Settings) -> Outcome:
    """Prove the better of two bounds. The optimistic model's wins if the noise is large, and the rank's otherwise.

    The rank's bound is left out if the time limit cannot afford it.
    """
    exact = outcome.task.information
    assert isinstance(exact, FieldInformation)
    outcome = replace(outcome, lower_bound=0.0)
    if settings.affords(exact.rank_bound_flops - _BRIEF_FLOPS):
        outcome = outcome.with_better_bound(exact.rank_bound, "tail")
    if exact.is_noiseless:
        return outcome
    optimistic = replace(outcome.task, information=exact.truncated(is_optimistic=True))
    proven = certify(replace(outcome, task=optimistic, lower_bound=None, refined=()), settings)
    outcome = replace(outcome, multipliers=proven.multipliers)
    return outcome.with_better_bound(proven.lower_bound or 0.0, proven.bound_method)
