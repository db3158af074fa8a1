"""The criteria, each in a file of its own. `base.py` says what a solver may ask of a criterion."""

from aopt.core.criteria.base import Criterion
from aopt.core.criteria.determinant import Determinant
from aopt.core.criteria.trace import Trace

CRITERIA: dict[str, Criterion] = {criterion.name: criterion for criterion in (Trace(), Determinant())}
