"""The features that do not work together. Every other pair does, and `docs/command.md` shows this table."""

from collections.abc import Collection

from aopt.errors import InputError, TooLargeError

WEIGHTS = "weights (no --runs)"
SIZE_SEARCH = "--power without --runs"
CAP_COLUMN = "--max-replicates from a column"
PLOTS = "whole plots"
RANDOM = "random blocks"
UNNAMED_RANDOM = "random blocks that --blocks does not name"
UNLISTED = "a grid too large to list"
CROSSED = "a table with --factor"
OPTIONAL_BLOCKS = "--max-runs together with --blocks"
INEXACT_GUESS = "a guess with ranges or many draws"
FIELD = "a random field"
TRUNCATED_FIELD = "a random field on over 150 sites, on continuous ranges, or without noise"
OTHER_CRITERION = "criterion A, D or c"
NO_NOISE = "--noise-var 0"

_NEEDS_NOISE = "their variance is given as a multiple of the noise's"
_NEEDS_A_LIST = "it needs a list of the candidates, so use fewer levels"

REFUSED = [
    ("--whole-plots", WEIGHTS, "--whole-plots needs --runs"),
    ("--whole-plot-size", WEIGHTS, "--whole-plot-size needs --runs or --power"),
    (RANDOM, WEIGHTS, "such a term needs --runs"),
    ("--max-replicates", WEIGHTS, "--max-replicates needs --runs"),
    ("--no-replicates", WEIGHTS, "--no-replicates needs --runs"),
    ("--max-runs", WEIGHTS, "it applies to runs"),
    ("--prove", WEIGHTS, "weights always come with a proof"),
    ("--effect", WEIGHTS, "--effect needs --runs, or --power to find their number"),
    ("--power", WEIGHTS, "a test needs runs"),
    ("--test", WEIGHTS, "--test needs --runs, or --power to find their number"),
    ("--center-points", WEIGHTS, "--center-points needs --runs"),
    ("--pure-error", WEIGHTS, "--pure-error needs --runs"),
    ("--center-points", PLOTS, "a plot at the middle of a hard factor can be asked for with a --limit on a count"),
    ("--pure-error", PLOTS, "the summary gives the degrees of freedom that the plots leave"),
    ("--pure-error", UNLISTED, "use fewer levels, or repeat the centre with --center-points"),
    ("--pure-error", "--no-replicates", "pure error comes from replicates"),
    ("--max-runs", "--runs", "give one of the two, not both"),
    ("--max-runs", PLOTS, "give the plots' sizes"),
    ("--whole-plot-size", "--whole-plots", "give one of the two, not both"),
    ("--power", "--max-runs", "--power finds the number of runs, or with --runs the least effect"),
    (SIZE_SEARCH, "--prove", "find the number of runs first, and then prove a plan of that size"),
    ("--effect", "--guess", "the tests are against the guess, so put the effect into it"),
    ("--prove", INEXACT_GUESS, "--prove needs a --guess of single values, or of up to 256 draws"),
    ("--done", UNNAMED_RANDOM, "name their column with --blocks"),
    (FIELD, WEIGHTS, "gp(...) needs --runs"),
    (FIELD, OTHER_CRITERION, "use criterion I, with --predict if only some sites matter"),
    (FIELD, "--guess", "gp(...) needs a linear trend and a normal response"),
    (FIELD, "--effect", "the tests take the runs' errors to be independent"),
    (FIELD, "--power", "the tests take the runs' errors to be independent"),
    ("--prove", TRUNCATED_FIELD, "the search then approximates the field, so leave out --prove"),
    (RANDOM, NO_NOISE, _NEEDS_NOISE),
    (PLOTS, NO_NOISE, _NEEDS_NOISE),
    ("--potential", NO_NOISE, "its prior variance is given as a multiple of the noise's"),
    (FIELD, UNLISTED, "use fewer levels, or a table of scattered sites"),
    (WEIGHTS, UNLISTED, _NEEDS_A_LIST),
    ("--prove", UNLISTED, _NEEDS_A_LIST),
    ("--mixture", UNLISTED, _NEEDS_A_LIST),
    ("--guess", UNLISTED, _NEEDS_A_LIST),
    (OPTIONAL_BLOCKS, UNLISTED, _NEEDS_A_LIST),
    (CAP_COLUMN, UNLISTED, _NEEDS_A_LIST),
    (CROSSED, UNLISTED, _NEEDS_A_LIST),
]
# Under these, continuous factors keep to the levels of the grid, and the summary says so.
NOT_REFINED = ("--prove", "--no-replicates", "--max-replicates")


def require_supported(features: Collection[str], cause: str = "") -> None:
    """Raise an error that names the first pair of these features that is refused. A `cause` opens the message."""
    for first, second, advice in REFUSED:
        if first in features and second in features:
            error = TooLargeError if second == UNLISTED else InputError
            raise error(f"{cause}{first} does not work with {second}: {advice}")
