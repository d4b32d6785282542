"""The commands and their flags. This imports nothing heavy, so `--help` is instant."""

import argparse
import functools
import re
import textwrap
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn, TypeVar

from dspjax import __version__
from dspjax.cli.messages import complain
from dspjax.cli.options import Options

PRIORS = {
    "dynamic-horseshoe": "DynamicHorseshoe",
    "dynamic-shrinkage": "DynamicShrinkage",
    "threshold-shrinkage": "ThresholdShrinkage",
    "vector-shrinkage": "VectorShrinkage",
    "horseshoe": "Horseshoe",
    "lasso": "Lasso",
    "normal-inverse-gamma": "NormalInverseGamma",
}
"""The public class that each value of `--prior` stands for. The first is the default."""
NOISES = {
    "gaussian": "Gaussian",
    "stochastic-volatility": "StochasticVolatility",
    "adaptive-volatility": "AdaptiveVolatility",
    "student-t": "StudentT",
    "outliers": "Outliers",
    "negative-binomial": "NegativeBinomial",
    "binomial": "Binomial",
}
"""The public class that each value of `--noise` stands for. The first is the default."""

_CYCLES = "day", "week", "month", "year"
_Value = TypeVar("_Value")


class _Command(NamedTuple):
    """The words in which one command's help differs from another's."""

    purpose: str
    writes: str
    meaning_of_x: str
    examples: list[str]


_COMMANDS = {
    "forecast": _Command(
        "forecast the series in a file",
        "forecast.csv, forecast.png",
        "predictors, whose future values go in last rows whose y is empty",
        [
            "sales.csv --horizon 12",
            "sales.csv --horizon 28 --holidays US --backtest",
            "sales.csv --all --x price,promotion",
        ],
    ),
    "changes": _Command(
        "date the abrupt changes in the series in a file",
        "changes.csv, outliers.csv, changes.png",
        "predictors",
        ["load.csv", "sensors.csv --all --json"],
    ),
    "impact": _Command(
        "measure the effect of an intervention at a known time",
        "impact.csv, impact.png",
        "control series, which the intervention did not affect",
        ["visits.csv --start 2024-03-01", "visits.csv --start 2024-03-01 --x control_a,control_b"],
    ),
    "fit": _Command(
        "fit a model of your choice to the series in a file",
        "fit.png",
        "predictors, which make it a regression",
        [
            "nile.csv --order 1",
            "sales.csv --auto",
            "data.csv --y load --time timestamp --horizon 24 --out results",
            "returns.csv --y fund --x market,size --noise stochastic-volatility",
        ],
    ),
}


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are single lines, like all the others of the command."""

    def error(self, message: str) -> NoReturn:
        complain("error", f"{message.rstrip('.')}. See {self.prog} --help.")
        self.exit(2)


class _Formatter(argparse.RawDescriptionHelpFormatter):
    """A layout of the help that never breaks a name such as student-t at its hyphen."""

    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(text, width, break_on_hyphens=False)


def parse(argv: Sequence[str]) -> Options:
    """Read the command's arguments. If they are wrong, say why and exit."""
    about = "Bayesian forecasts, change points, effects, trends and time-varying regressions."
    parser = _Parser(prog="dspjax", description=about)
    parser.add_argument("--version", action="version", version=f"dspjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (purpose, writes, _, examples) in _COMMANDS.items():
        required = "FILE --start TIME" if name == "impact" else "FILE"
        own = commands.add_parser(
            name,
            prog=f"dspjax {name}",
            help=purpose,
            usage=f"dspjax {name} {required} [options]",
            description=f"{purpose.capitalize()}.\nIt writes {writes}, summary.csv and fit.nc.",
            epilog="\n".join(["examples:", *(f"  dspjax {name} {words}" for words in examples)]),
            formatter_class=_Formatter,
            allow_abbrev=False,
        )
        _add_question(own, name)
        _add_columns(own, name)
        _add_model(own, name)
        _add_sampling(own, name)
        _add_results(own, name)
        _add_reading(own)
    # `parse_args` would point to the help of the program, which lists no flags.
    options, unknown = parser.parse_known_args(_with_bounds_joined(argv), Options())
    fault = f"unrecognized arguments: {' '.join(unknown)}" if unknown else options.conflict()
    if fault:
        commands.choices[options.command].error(fault)
    options.out = options.out or Path(f"{options.file.stem}-{options.command}")
    return options


def _with_bounds_joined(argv: Sequence[str]) -> list[str]:
    """Write `--bounds -5,5` as `--bounds=-5,5`, since argparse would take the value for a flag."""
    words: list[str] = []
    for word in argv:
        if words[-1:] == ["--bounds"] and "," in word:
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _add_question(parser: _Parser, command: str) -> None:
    parser.add_argument("file", type=_path, metavar="FILE", help="a CSV, TSV, xlsx or Parquet file")
    add = parser.add_argument_group("question").add_argument
    if command == "fit":
        future = "forecast N time points; future predictors go in last rows whose y is empty"
        add("--horizon", type=_at_least(1), metavar="N", help=future)
    if command == "forecast":
        usual = "a season or two, or 10; with --x, as far as its values go"
        ahead = f"the time points to forecast (default: {usual})"
        add("--horizon", type=_at_least(1), metavar="N", help=ahead)
        add("--backtest", action="store_true", help="also score forecasts from up to 10 origins")
    if command == "impact":
        first = "the first affected time, such as 2024-03-01; without times, its row from 0"
        add("--start", required=True, metavar="TIME", help=first)


def _add_columns(parser: _Parser, command: str) -> None:
    add = parser.add_argument_group("columns").add_argument
    add_names = functools.partial(add, action="append", default=[], metavar="A,B")
    add_names("--y", help="the series to fit (default: the only one)")
    add("--all", action="store_true", help="fit every series")
    add_names("--x", help=_COMMANDS[command].meaning_of_x)
    if command == "forecast":
        together = "fit the series together, with totals (default: for a long file, --all and --x)"
        add("--panel", action="store_true", help=together)
        add_names("--by", help="the columns that name a panel's series (default: found)")
    add("--time", metavar="NAME", help="the column of times (default: found)")
    add("--no-time", action="store_true", help="take the rows as evenly spaced")
    if command == "fit":
        add("--exposure", metavar="NAME", help="the exposure of negative-binomial counts")
        add("--trials", metavar="NAME", help="the trials of binomial counts")


def _add_model(parser: _Parser, command: str) -> None:
    add = parser.add_argument_group("model").add_argument
    with_auto = "; with --auto" if command == "fit" else ""
    country = "add the holidays of a country, such as US or DE-BY"
    add("--holidays", metavar="CODE", help=country + with_auto)
    limits = "the lowest y that can be and the highest, such as 0,100 or 0,none"
    add("--bounds", type=_bounds, metavar="LOW,HIGH", help=limits + with_auto)
    named = f"{with_auto or ';'} also day, week, month, year or none"
    seasons = f"seasons of these many time points, or auto{named}"
    add("--period", type=_periods, metavar="P,Q", help=seasons)
    if command != "fit":
        return
    add("--auto", action="store_true", help="choose the model from the data")
    orders = "1 for level shifts, 2 for lines, 3 for curves, 0 for spikes (default: 2; with --x, 1)"
    add("--order", type=int, choices=range(4), metavar="N", help=orders)
    for flag, names in (("--prior", PRIORS), ("--noise", NOISES)):
        first, *rest = names
        add(flag, type=_one_of(names), metavar="NAME", help=f"{first} (default), {', '.join(rest)}")
    add("--static", action="append", default=[], metavar="A,B", help="coefficients held constant")
    add("--no-intercept", action="store_true", help="leave the intercept out of a regression")


def _add_sampling(parser: _Parser, command: str) -> None:
    add = parser.add_argument_group("sampling").add_argument
    add("--chains", type=_at_least(1), default=4, metavar="N", help="(default: 4)")
    add("--draws", type=_at_least(1), default=1000, metavar="N", help="per chain (default: 1000)")
    add("--warmup", type=_at_least(0), metavar="N", help="sweeps to discard (default: as needed)")
    add("--thin", type=_at_least(1), metavar="N", help="sweeps per draw (default: as needed)")
    add("--seed", type=_at_least(0), default=0, metavar="N", help="(default: 0)")
    resumes = "a file from which the same command resumes; for several series, a folder"
    add("--checkpoint", type=_path, metavar="PATH", help=resumes)
    brief = "keep means and intervals in place of draws" if command == "fit" else argparse.SUPPRESS
    add("--summary-only", action="store_true", help=brief)
    add("--progress", action=argparse.BooleanOptionalAction, help="(default: in a terminal)")


def _add_results(parser: _Parser, command: str) -> None:
    add = parser.add_argument_group("results").add_argument
    add("--out", type=_path, metavar="FOLDER", help=f"(default: the file's name and -{command})")
    add("--overwrite", action="store_true", help="replace earlier results")
    add("--json", action="store_true", help="print the results as JSON, in place of sentences")
    add("--level", type=_share, default=0.95, metavar="P", help="of intervals (default: 0.95)")
    add("--debug", action="store_true", help="show the traceback of an error")


def _add_reading(parser: _Parser) -> None:
    add = parser.add_argument_group("reading").add_argument
    add("--sheet", help="a workbook's sheet, by name or by number from 1")
    add("--encoding", help="the code page of a file that is not Unicode, such as cp1251")
    add("--delimiter", help="one character, tab or space")
    add("--header", type=_at_least(0), metavar="ROW", help="the row of names from 1, or 0 for none")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", metavar="ORDER", help="day-first, month-first or year-first")
    add("--timezone", metavar="ZONE", help="the zone of the times, such as Europe/Berlin")
    spelling = "a further spelling of a missing value, such as -999; may be repeated"
    add("--missing", action="append", default=[], metavar="TEXT", help=spelling)
    units = "year, half-year, quarter, month, week or day"
    add("--frequency", metavar="UNIT", help=f"{units}, of a file with several (default: finest)")
    add("--no-reshape", action="store_true", help="keep the file's own rows and columns")


def _value_type(
    what: str, convert: Callable[[str], _Value], is_sound: Callable[[_Value], bool] = lambda _: True
) -> Callable[[str], _Value]:
    """Return a `type` for argparse, whose error says that the text is not `what` is wanted."""

    def read(text: str) -> _Value:
        try:
            if is_sound(value := convert(text)):
                return value
        except (ValueError, KeyError):
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {what}")

    return read


def _at_least(least: int) -> Callable[[str], int]:
    return _value_type(f"a whole number from {least} up", int, lambda count: count >= least)


def _one_of(names: Collection[str]) -> Callable[[str], str]:
    """Return a reader of these names, to which StudentT, student_t and student-t are the same."""
    known = {name.replace("-", ""): name for name in names}
    what = f"one of {', '.join(names)}"
    return _value_type(what, lambda text: known[re.sub(r"[-_ ]", "", text.lower())])


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _read_periods(text: str) -> str | list[float | str]:
    if text == "auto":
        return text
    parts = [] if text == "none" else map(str.strip, text.split(","))
    return [part if part in _CYCLES else float(part) for part in parts]


def _read_bounds(text: str) -> tuple[float, float]:
    lower, upper = (part.strip().lower().replace("none", "") for part in text.split(","))
    return float(lower or "-inf"), float(upper or "inf")


_share = _value_type("between 0 and 1, such as 0.95", float, lambda level: 0 < level < 1)
_periods = _value_type("auto, none, or lengths and names such as 12 or day,week", _read_periods)
_bounds = _value_type(
    "the lowest y and then the highest, such as 0,100 or 0,none",
    _read_bounds,
    lambda ends: ends[0] < ends[1],
)
