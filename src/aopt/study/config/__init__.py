"""The study's configuration. Its models are the one source of its defaults, its checks and its schema."""

from aopt.study.config.instances import SIZE_KEYS, Instance
from aopt.study.config.run_sheets import Sheet
from aopt.study.config.sections import slug
from aopt.study.config.solvers import Solver
from aopt.study.config.whole import Study, load_study, schema, with_defaults

__all__ = ["SIZE_KEYS", "Instance", "Sheet", "Solver", "Study", "load_study", "schema", "slug", "with_defaults"]
