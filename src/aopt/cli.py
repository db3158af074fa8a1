"""The `aopt` command: arguments in, one summary or one error line out."""

import argparse
import contextlib
import errno
import functools
import gc
import json
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from aopt import __version__
from aopt.errors import AoptWarning, InputError
from aopt.system.startup import OBJECTS_BETWEEN_COLLECTIONS

if TYPE_CHECKING:
    from aopt.tables import FitResult, Result

_EXAMPLES = """examples:
  aopt design candidates.csv --model "solvent + quad(temp, time)" --runs 16 --out runs.xlsx
  aopt design --factor temp=60:100:5 --factor solvent=water,ethanol --model "solvent * temp" --runs 8
  aopt evaluate runs.xlsx --candidates candidates.csv --model "solvent + quad(temp, time)"
  aopt fit runs.xlsx --model "yield ~ solvent + quad(temp, time)" --maximize --report fit.html
"""


class _Once(argparse.Action):
    """This action stores a flag's value and refuses a second one, which argparse would let replace the first."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if self.dest in parser.given:
            parser.error(f"{option_string} is given twice; give it once")
        parser.given.add(self.dest)
        setattr(namespace, self.dest, self.const if self.nargs == 0 else values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            allow_abbrev=False,
            epilog=_EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **options,
        )
        self.given: set[str] = set()
        self.register("action", None, _Once)
        self.register("action", "store_true", functools.partial(_Once, nargs=0, const=True, default=False))
        self.register("action", "store_false", functools.partial(_Once, nargs=0, const=False, default=True))

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self.given.clear()
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def cap(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?\d+", text) else text


def _add_families(parser: argparse.ArgumentParser) -> Callable[..., argparse.Action]:
    """Add the flags of the models that are not linear, and return the function that adds more to their group."""
    add = parser.add_argument_group("models that are not linear").add_argument
    add("--nonlinear", action="store_true", help="the model is arithmetic in columns and parameters, as in R's nls")
    add("--family", choices=["binomial", "poisson", "gamma"], help="of the response; the model is then its predictor")
    add(
        "--link",
        choices=["logit", "probit", "cloglog", "log", "identity"],
        help="default: logit for binomial, else log; with identity the model is the mean",
    )
    return add


def _add_shared(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "candidates from factors; with a table, each of its rows gets every setting"
    ).add_argument
    add(
        "--factor",
        action="append",
        default=[],
        metavar="NAME=LEVELS",
        help="temp=60:100 (continuous), dose=0.01:1000:log, temp=60:100:5 (low:high:levels) or solvent=water,ethanol; "
        "repeatable",
    )
    add(
        "--step",
        action="append",
        default=[],
        metavar="NAME=STEP",
        help="a continuous factor takes only multiples of this",
    )
    add("--mixture", metavar="A,B,C", help="components whose shares sum to 1; B=0:0.05 bounds one")
    add("--mixture-steps", type=int, metavar="N", help="shares are multiples of 1/N (default 10)")
    add = parser.add_argument_group("model and goal").add_argument
    add("--model", required=True, metavar="FORMULA", help='such as "solvent + quad(temp, time)"')
    add(
        "--where",
        action="append",
        default=[],
        metavar="CONDITION",
        help="keep only the candidates where it holds; repeatable",
    )
    add(
        "--criterion",
        choices=["I", "A", "D", "c"],
        default="I",
        help="I: predictions (default); A: the coefficients' variances; D: their joint volume; c: one contrast",
    )
    add("--region", action="store_true", default=None, help="for I: average over the whole ranges, not over the grid")
    add("--predict", metavar="TABLE", help="for I: the settings to predict (default: the candidates)")
    add("--contrast", metavar="TERMS", help="for c: a term, TERM=NUMBER pairs, or a number for each term")
    add("--at", metavar="SETTING", help="for c: predict at NAME=VALUE,NAME=VALUE")
    add("--versus", metavar="SETTING", help="for c: estimate the difference between --at and this setting")
    add("--done", action="append", metavar="TABLE", help="runs already made; repeatable")
    add("--no-replicates", dest="replicates", action="store_false", help="run no candidate twice")
    add(
        "--prior-var",
        type=numbers,
        metavar="V",
        help="prior variance of the coefficients: one number, or one for each",
    )
    add("--noise-var", type=float, default=1.0, metavar="V", help="variance of one measurement (default 1)")
    add = parser.add_argument_group("guards against a wrong model").add_argument
    add("--potential", metavar="TERMS", help='terms that the model leaves out but that may be real, such as "quad(.)"')
    add("--potential-var", type=float, metavar="V", help="their prior variance over the noise's (default 1)")
    add(
        "--center-points", "--centre-points", type=int, metavar="N", help="so many runs are at the middle of all ranges"
    )
    add("--pure-error", type=int, metavar="DF", help="at least so many runs repeat another")
    add = _add_families(parser)
    add(
        "--guess",
        metavar="VALUES|TABLE",
        help="such as e0=0,ed50=10:50 (a range), page[A]=0.04,page[B]=0.05 (means), or a table of draws",
    )
    add = parser.add_argument_group("split plots and random blocks, such as (1|day) in the model").add_argument
    add("--hard-to-change", metavar="A,B", help="the columns that stay constant within a whole plot")
    add("--whole-plots", metavar="N|SIZES", help="their number, or their sizes as in 5,5,4")
    add("--whole-plot-size", type=int, metavar="K", help="in place of --whole-plots: as many plots of K runs as needed")
    add(
        "--variance-ratio",
        metavar="V|TERM=V,...",
        help="a whole plot's or block's variance over a run's: one for all, or as in day=2,cook=0.5 (default 1)",
    )
    add = parser.add_argument_group("power").add_argument
    add("--effect", type=float, metavar="SIZE", help="the least change in the response that matters")
    add("--power", type=float, metavar="P", help="find the fewest runs with this power; with runs, the least effect")
    add("--test", metavar="TERMS", help="the terms that --power must serve (default: all but the intercept and blocks)")
    add("--alpha", type=float, metavar="LEVEL", help="of the tests (default 0.05)")
    add = parser.add_argument_group("limits on the plan").add_argument
    add(
        "--limit",
        action="append",
        default=[],
        metavar="CONDITION",
        help='such as "sum(cost) <= 500" or "count(temp > 80) <= 4"; repeatable',
    )
    add("--max-runs", type=int, metavar="N", help="in place of --runs: as many as the limits allow, up to N")
    add("--max-replicates", type=cap, metavar="N|COLUMN", help="run no candidate more often than this")
    add(
        "--blocks",
        action="append",
        metavar="COLUMN[=SIZE,...]",
        help="equally many runs at each level of the column, or these sizes; repeatable",
    )
    add = parser.add_argument_group("effort").add_argument
    add("--prove", action="store_true", help="go on until the best plan is proven optimal, or --time-limit")
    add("--time-limit", type=float, metavar="SECONDS", help="search this long, instead of the default effort")
    _add_files(parser)


def _add_files(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("files and output").add_argument
    add("--encoding", metavar="NAME", help="of text files that are neither Unicode nor Western (such as cp1250)")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, '.' or ',', where it is ambiguous",
    )
    add(
        "--plot",
        nargs="?",
        const="",
        metavar="FILE",
        help="draw the result (.png, .pdf or .svg; default: named after --out, or design.png or fit.png)",
    )
    add("--report", metavar="FILE", help="write one page on the result (.html)")
    add("--json", action="store_true", help="print one JSON object instead of the summary")


def _add_fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sheets", nargs="+", metavar="SHEET", help="tables with one run a row, and a column of results")
    add(
        "--model",
        required=True,
        action="append",
        metavar="FORMULA",
        help='such as "yield ~ solvent + quad(temp, time)"; repeat it for each response',
    )
    _add_families(parser)("--guess", metavar="START", help="for --nonlinear: where to start, such as e0=0,ed50=20")
    add(
        "--exclude",
        action="append",
        default=[],
        metavar="CONDITION",
        help="leave out the runs that meet it; repeatable",
    )
    add = parser.add_argument_group("comparisons and predictions").add_argument
    add("--control", action="append", metavar="NAME=LEVEL", help="compare the other levels with this one; repeatable")
    add("--at", action="append", default=[], metavar="SETTING", help="predict at NAME=VALUE,NAME=VALUE; repeatable")
    add("--predict", metavar="TABLE", help="predict at each of its rows")
    add = parser.add_argument_group("the best setting, for the first response").add_argument
    add("--maximize", "--maximise", action="store_true", help="find the setting with the highest response")
    add("--minimize", "--minimise", action="store_true", help="find the setting with the lowest response")
    add("--target", type=float, metavar="V", help="find the setting whose response is nearest to this")
    add(
        "--require",
        action="append",
        default=[],
        metavar="LIMIT",
        help='such as "impurity <= 0.7", which a new run there must meet with confidence; repeatable',
    )
    add = parser.add_argument_group(
        "the space, as in design; by default the ranges and levels of the runs"
    ).add_argument
    add("--factor", action="append", default=[], metavar="NAME=LEVELS", help="its range or levels; repeatable")
    add("--step", action="append", default=[], metavar="NAME=STEP", help="a range takes only multiples of this")
    add("--mixture", metavar="A,B,C", help="components whose shares sum to 1; B=0:0.05 bounds one")
    add("--mixture-steps", type=int, metavar="N", help="the shares of the next batch are multiples of 1/N")
    add("--candidates", metavar="TABLE", help="the settings to choose among")
    add("--where", action="append", default=[], metavar="CONDITION", help="the setting must meet it; repeatable")
    add = parser.add_argument_group("tests, and the next batch").add_argument
    add("--alpha", type=float, default=0.05, metavar="LEVEL", help="of the tests and intervals (default 0.05)")
    add("--draws", metavar="FILE", help="write draws of the parameters, for design --guess")
    add("--seed", type=int, default=0, help="for the draws (default 0)")
    _add_files(parser)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="aopt", description="Plan experiments that are provably close to optimal.")
    parser.add_argument("--version", action="version", version=f"aopt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    design = commands.add_parser("design", help="choose runs among candidate settings")
    add = design.add_argument
    add(
        "candidates",
        nargs="?",
        metavar="TABLE",
        help="CSV, a workbook (book.xlsx#Sheet), Parquet, or - for standard input; one candidate a row",
    )
    add("--runs", type=int, metavar="N", help="the number of runs; without it, the result is weights")
    add("--out", metavar="FILE", help="the run sheet: .csv, .tsv or .xlsx (default: print it)")
    add("--seed", type=int, default=0, help="for the search and the run order (default 0)")
    _add_shared(design)
    evaluate = commands.add_parser("evaluate", help="score a plan from any source")
    add = evaluate.add_argument
    add("plan", metavar="PLAN", help="a table with one run a row")
    add("--candidates", metavar="TABLE", help="the settings that the plan could have used")
    add("--counts", metavar="COLUMN", help="the plan's column of replicate counts")
    add("--weights", metavar="COLUMN", help="the plan's column of proportions")
    _add_shared(evaluate)
    _add_fit(commands.add_parser("fit", help="analyse the results, and find the best setting"))
    return parser


def _run(arguments: dict[str, Any], as_json: bool) -> tuple["Result | FitResult", list[str]]:
    """Return the result, and the lines of its summary, which end by saying where it went."""
    from aopt import tables
    from aopt.sheets.table import cell_text
    from aopt.sheets.values import converted
    from aopt.sheets.writing import check_outputs

    command = arguments.pop("command")
    out = arguments.pop("out", None) or arguments.pop("draws", None)
    plot = arguments.pop("plot")
    if plot == "":
        plot = "fit.png" if command == "fit" else f"{os.path.splitext(out or 'design')[0]}.png"
    report = arguments.pop("report")
    inputs = [*map(arguments.get, ("candidates", "plan", "predict")), *(arguments.get("done") or ())]
    inputs += arguments.get("sheets", ())
    check_outputs(out, plot, inputs, report)
    result = getattr(tables, command)(**arguments)
    result.save(out, plot=plot, report=report)
    lines = [] if as_json else [result.summary(out), *(f"Wrote {path}" for path in (out, plot, report) if path)]
    if command == "design" and out is None and not as_json:
        columns = [
            [str(name), *cells] for name, cells in zip(result.sheet, converted(result.cells, cell_text), strict=True)
        ]
        row = " ".join(f"{{:>{max(map(len, column))}}}" for column in columns)
        lines += ["", *map(row.format, *columns)]
    return result, lines


def _joined(argv: Sequence[str]) -> list[str]:
    """Let values such as `--contrast -1,1` and `--model -1+x` through, which argparse takes for flags."""
    joined: list[str] = []
    for word in argv:
        if (
            joined
            and joined[-1] in ("--contrast", "--model", "--where", "--limit", "--target", "--exclude", "--require")
            and re.match(r"-[^-]", word)
        ):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _say(text: str) -> None:
    """Write a line to standard error, if that is still possible."""
    with contextlib.suppress(OSError, ValueError):
        if sys.stderr is not None:
            print(f"aopt: {' '.join(text.splitlines())}", file=sys.stderr, flush=True)


def _print(text: str) -> None:
    if sys.stdout is None or sys.stdout.closed:
        raise InputError("cannot write to standard output: it is closed")
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except OSError as error:
        # Python flushes again as it exits, and would complain a second time.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        # Windows reports a pipe whose reader has gone as an invalid argument.
        is_closed = isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)
        if not is_closed:
            raise InputError(f"cannot write to standard output: {error.strerror}") from None


def _was_interrupted(error: BaseException | None) -> bool:
    """Tell whether Ctrl-C caused an error. While a compiled library loads, it can surface as another error."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _was_interrupted(error.__cause__ or error.__context__)
    )


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 0, 2 for a mistake in the input, or 130 after Ctrl-C."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AoptWarning)

        def notes() -> list[str]:
            return list(dict.fromkeys(str(warning.message) for warning in caught))

        try:
            arguments = vars(build_parser().parse_args(_joined(sys.argv[1:] if argv is None else argv)))
            as_json = arguments.pop("json")
            result, lines = _run(arguments, as_json)
            text = json.dumps(result.to_dict() | {"warnings": notes()}) if as_json else "\n".join(lines)
            for note in notes():
                _say(f"warning: {note}")
            caught.clear()
            _print(text)
        except (InputError, MemoryError) as error:
            # An earlier warning often explains the error, so it joins the line.
            _say(f"error: {str(error) or 'out of memory'}{''.join(f' [warning: {note}]' for note in notes())}")
            return 2
        except BaseException as error:
            if not _was_interrupted(error):
                raise
            _say("interrupted")
            return 130
    return 0


def program() -> NoReturn:
    """Run `main` as a process of its own, and exit with its status."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        status = main()
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        _say(f"internal error: {type(error).__name__}: {error}; run `python -X dev -m aopt ...` to see where")
        status = 1
    gc.freeze()  # spares Python tidying up the libraries
    sys.exit(status)
