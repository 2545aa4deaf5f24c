"""The subcommands and their flags."""

import argparse
import math
from collections.abc import Sequence

from pyomo_wdro import __version__
from pyomo_wdro.command import _help
from pyomo_wdro.command._parser import LIST, Parser

# The help for the table that a subcommand reads.
_FILE = "delimited text, which may be compressed, a workbook (xlsx, xls, ods) or Parquet"


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The parsed command line. Its ``parser`` is that of the subcommand, which can report a bad flag."""
    description = "Wasserstein-robust linear prediction from a table."
    top = Parser(prog="pyomo-wdro", description=description, epilog=_help.OVERVIEW)
    top.add_argument("--version", action="version", version=f"pyomo-wdro {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="{fit,predict,compare}")

    def command(name: str, summary: str, required: str, epilog: str) -> Parser:
        usage = f"%(prog)s {required} [options]"
        parser = commands.add_parser(
            name, help=summary, description=f"{summary.capitalize()}.", usage=usage, epilog=epilog
        )
        parser.set_defaults(parser=parser)
        return parser

    problem = "FILE --target COL --loss LOSS --radius RADIUS"
    fit = command("fit", "fit a predictor to a file", problem, _help.FIT)
    _add_model_flags(fit, time_limit=None)
    fit.add_argument("--out", metavar="PATH", help="save the predictor here, as JSON")

    predict = command("predict", "apply a saved predictor to a file", "PREDICTOR FILE", _help.PREDICT)
    predict.add_file("predictor", "a file that fit --out wrote")
    predict.add_file("file", _FILE)
    predict.add_argument("--keep", **LIST, metavar="COL", help="columns to copy to the output, such as an ID")
    predict.add_argument("--out", metavar="PATH", help="write here, in the format that the name ends in")
    _add_reading_flags(predict, case="merge")

    compare = command("compare", "solve the same fit by each method", problem, _help.COMPARE)
    _add_model_flags(compare, time_limit=10.0)
    compare.add_argument("--methods", **LIST, metavar="NAME", help="by default all five")
    arguments = top.parse_args(argv)
    # Like auto, calibrated leaves the radius open.
    arguments.calibrated = getattr(arguments, "radius", None) == "calibrated"
    if arguments.calibrated:
        arguments.radius = None
    return arguments


def _add_model_flags(command: Parser, time_limit: float | None) -> None:
    """Add the flags that `fit` and `compare` share. `time_limit` is the default of --time-limit."""
    _add_main_flags(command)
    _add_column_flags(command)
    _add_metric_flags(command)
    _add_tuning_flags(command)
    _add_solving_flags(command, time_limit)
    _add_reading_flags(command, case="error")


def _add_main_flags(command: Parser) -> None:
    command.add_file("file", _FILE)
    add = command.add_argument
    add("--target", required=True, metavar="COL", help="the column to predict")
    add("--loss", required=True, help="what an error costs: one of the losses below")
    radius = "how far the data may shift, in standard deviations per row, such as 0.02; or auto to cross-validate"
    radius += "; or calibrated, for a risk that new rows will not exceed"
    add("--radius", required=True, type=_radius, help=radius)
    add("--alpha", type=_number_or_auto, default=0.0, help="the penalty's weight, or auto (default: 0)")
    add("--l1-ratio", type=float, default=0.0, metavar="R", help="0 penalises squares and 1 sizes (default: 0)")
    add("--json", action="store_true", help="print one JSON object, and all else on standard error")
    add("--all", action="store_true", help="print every column, candidate and coefficient, not only a screenful")


def _add_column_flags(command: Parser) -> None:
    add = command.add_argument_group("columns").add_argument
    add("--categorical", **LIST, metavar="COL", help="columns that hold levels, even if they are numbers")
    add("--numeric", **LIST, metavar="COL", help="columns that hold numbers, even if they look like IDs")
    add("--ignore", **LIST, metavar="COL", help="columns to leave out")
    one_hot = "fold 0/1 columns into one categorical feature: those whose names start with NAME, or those listed"
    add("--one-hot", **LIST, metavar="NAME[=COL,...]", help=one_hot)
    add("--combine", **LIST, metavar="COL,COL", help="categorical columns whose interaction to fit")
    add("--weight", metavar="COL", help="a column of row weights")
    add("--positive", metavar="CLASS", help="the class to tell from all the others")
    add("--missing", choices=("error", "drop", "impute"), default="error", help="for rows with missing values")


def _add_metric_flags(command: Parser) -> None:
    add = command.add_argument_group("ground metric").add_argument
    add("--norm", choices=("1", "2", "inf"), default="1", help="on the numeric features (default: 1)")
    add("--kappa-z", type=float, default=1.0, metavar="COST", help="of changing a level (default: 1)")
    add("--kappa-y", type=float, default=math.inf, metavar="COST", help="of moving the target (default: inf)")
    add("--p", type=float, default=1.0, help="above 1, further changes of level cost less; inf is allowed (default: 1)")
    steps = "a change of level costs its steps {}; numbers need no order"
    add("--ordinal", **LIST, metavar="COL[=A,B,...]", help=steps.format("along the order"))
    add("--cyclic", **LIST, metavar="COL[=A,B,...]", help=steps.format("either way round"))
    add("--level-costs", **LIST, metavar="COL=FILE", help="a table with a row per level from and a column per level to")
    add("--frozen", **LIST, metavar="COL", help="columns that never move")
    add("--no-standardize", action="store_true", help="move in the file's units, not in standard deviations")


def _add_tuning_flags(command: Parser) -> None:
    add = command.add_argument_group("with auto or calibrated").add_argument
    add("--radii", **LIST, metavar="R", help="the candidates (default: taken from the data)")
    add("--folds", type=int, default=5, metavar="N", help="the number of shuffled folds (default: 5)")
    add("--seed", type=int, default=0, metavar="N", help="for the shuffle (default: 0)")


def _add_solving_flags(command: Parser, time_limit: float | None) -> None:
    add = command.add_argument_group("solving").add_argument
    add("--solver", default="auto", help="highs, clarabel, scip, gurobi or auto")
    limit = f"for each solve (default: {time_limit or 'none'})"
    add("--time-limit", type=float, default=time_limit, metavar="SECONDS", help=limit)


def _add_reading_flags(command: Parser, case: str) -> None:
    """Add the options of `read_table`. `case` is the default of --case."""
    add = command.add_argument_group("reading the file").add_argument
    add("--encoding", metavar="NAME", help="the code page, such as cp1250")
    add("--separator", metavar="CHAR", help="one character, or tab")
    add("--decimal", metavar="MARK", help="a point or a comma")
    add("--sheet", metavar="NAME", help="the worksheet")
    add("--header-line", type=int, metavar="N", help="the line with the column names, counted from 1")
    add("--na-values", **LIST, metavar="TEXT", help="more spellings of a missing value")
    cases = f"for levels that differ only in case (default: {case})"
    add("--case", choices=("error", "merge", "keep"), default=case, help=cases)
    add("--totals", choices=("auto", "drop", "keep"), default="auto", help="for rows that are labelled as totals")
    add("--day-first", action="store_true", default=None, help="01/02/2024 is in February")
    add("--month-first", action="store_false", dest="day_first", default=None, help="it is in January")


def _radius(text: str) -> float | str | None:
    return text if text == "calibrated" else _number_or_auto(text)


def _number_or_auto(text: str) -> float | None:
    """A flag's number, or None for ``auto``."""
    try:
        return None if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number such as 0.02, or auto, not {text!r}") from None
