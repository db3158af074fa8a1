"""Plans and bounds for a model with a random field. The other searches do the work, on the field's leading columns."""

from collections.abc import Callable
from dataclasses import replace

from aopt.errors import TooLargeError
from aopt.solvers.base import Settings
from aopt.tables.fields.information import FieldInformation
from aopt.tables.searches.outcome import Outcome
from aopt.tables.sizes import MAX_NEW_SITES
from aopt.tables.task import Task


def plan(search: Callable[[Task, Settings], Outcome], task: Task, settings: Settings) -> Outcome:
    """Run the search on the truncated model. Its bound holds only if that model is exact."""
    exact = task.information
    assert isinstance(exact, FieldInformation)
    if min(exact.runs, exact.candidate_sites) > MAX_NEW_SITES:
        raise TooLargeError(
            f"runs={exact.runs:,} is past the limit of {MAX_NEW_SITES} for a random field; "
            "plan them in batches, and pass the earlier batches with --done"
        )
    found = search(replace(task, information=task.coarse), settings)
    is_true = exact.has_few_sites and not exact.is_noiseless and found.lower_bound is not None
    lower_bound = max(found.lower_bound or 0.0, exact.rank_bound) if is_true else None
    return replace(found, task=task, lower_bound=lower_bound, relaxed=None)


def bound(certify: Callable[[Outcome, Settings], Outcome], outcome: Outcome, settings: Settings) -> Outcome:
    """Prove the better of two bounds. The optimistic model's wins if the noise is large, and the rank's otherwise."""
    exact = outcome.task.information
    assert isinstance(exact, FieldInformation)
    if exact.is_noiseless:
        return replace(outcome, lower_bound=exact.rank_bound)
    optimistic = replace(outcome.task, information=exact.truncated(is_optimistic=True))
    proven = certify(replace(outcome, task=optimistic, refined=()), settings)
    lower_bound = max(proven.lower_bound or 0.0, exact.rank_bound)
    return replace(outcome, lower_bound=lower_bound, multipliers=proven.multipliers)
