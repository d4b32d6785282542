"""The commands and their flags. This imports nothing heavy, so `--help` is instant."""

import argparse
import re
import sys
import textwrap
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from dspjax import __version__
from dspjax.cli import messages

PRIORS = {
    "dynamic-horseshoe": "DynamicHorseshoe",
    "dynamic-shrinkage": "DynamicShrinkage",
    "threshold-shrinkage": "ThresholdShrinkage",
    "vector-shrinkage": "VectorShrinkage",
    "horseshoe": "Horseshoe",
    "lasso": "Lasso",
    "normal-inverse-gamma": "NormalInverseGamma",
}
NOISES = {
    "gaussian": "Gaussian",
    "stochastic-volatility": "StochasticVolatility",
    "adaptive-volatility": "AdaptiveVolatility",
    "student-t": "StudentT",
    "outliers": "Outliers",
    "negative-binomial": "NegativeBinomial",
    "binomial": "Binomial",
}
SIDE_INPUTS = {"exposure": "negative-binomial", "trials": "binomial"}
"""The columns that a noise may take, and that noise."""

_CYCLES = "day", "week", "month", "year"
_OWN_MODEL = "order", "prior", "noise", "static", "no_intercept", *SIDE_INPUTS
"""The flags that choose what `auto` would."""


class _Command(NamedTuple):
    purpose: str
    writes: str
    x: str
    """What `--x` names."""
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
    def error(self, message: str) -> NoReturn:
        messages.complain("error", f"{message.rstrip('.')}. See {self.prog} --help.")
        sys.exit(messages.MISUSED)


class _Formatter(argparse.RawDescriptionHelpFormatter):
    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(text, width, break_on_hyphens=False)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    about = "Bayesian forecasts, change points, effects, trends and time-varying regressions."
    parser = _Parser(prog="dspjax", description=about)
    parser.add_argument("--version", action="version", version=f"dspjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    parsers = {name: _add_command(commands, name) for name in _COMMANDS}
    options, unknown = parser.parse_known_args(_with_bounds_joined(argv))
    if unknown:
        parsers[options.command].error(f"unrecognized arguments: {' '.join(unknown)}")
    if conflict := _conflict(options):
        parsers[options.command].error(conflict)
    implied = (noise for name, noise in SIDE_INPUTS.items() if getattr(options, name))
    options.noise = options.noise or next(implied, "gaussian")
    options.out = options.out or Path(f"{options.file.stem}-{options.command}")
    return options


def _with_bounds_joined(argv: Sequence[str] | None) -> list[str]:
    """argparse would take -5,5 for a flag."""
    words = list(sys.argv[1:] if argv is None else argv)
    for i in reversed(range(len(words) - 1)):
        if words[i] == "--bounds" and "," in words[i + 1]:
            words[i : i + 2] = [f"--bounds={words[i + 1]}"]
    return words


def _add_command(commands: Any, name: str) -> argparse.ArgumentParser:
    purpose, writes, _, examples = _COMMANDS[name]
    parser = commands.add_parser(
        name,
        prog=f"dspjax {name}",
        help=purpose,
        usage=f"dspjax {name} FILE{' --start TIME' * (name == 'impact')} [options]",
        description=f"{purpose.capitalize()}.\nIt writes {writes}, summary.csv and fit.nc.",
        epilog="\n".join(["examples:", *(f"  dspjax {name} {words}" for words in examples)]),
        formatter_class=_Formatter,
        allow_abbrev=False,
    )
    parser.add_argument("file", type=_path, metavar="FILE", help="a CSV, TSV, xlsx or Parquet file")
    parser.set_defaults(panel=False, by=[])
    if name != "fit":
        parser.set_defaults(auto=True, **dict.fromkeys(_OWN_MODEL))
    for add_flags in (_question, _columns, _model, _sampling, _results, _reading):
        add_flags(parser.add_argument_group(add_flags.__name__.strip("_")).add_argument, name)
    return parser


def _question(add: Callable, command: str) -> None:
    horizon = {"type": _at_least(1), "metavar": "N"}
    if command == "fit":
        future = "forecast N steps; future predictors go in last rows whose y is empty"
        add("--horizon", **horizon, help=future)
    if command == "forecast":
        usual = "a season or two, or 10; with --x, as far as its values go"
        add("--horizon", **horizon, help=f"the steps to forecast (default: {usual})")
        add("--backtest", action="store_true", help="also score forecasts from up to 10 origins")
    if command == "impact":
        first = "the first affected time, such as 2024-03-01; without times, its row from 0"
        add("--start", required=True, metavar="TIME", help=first)


def _columns(add: Callable, command: str) -> None:
    several = {"action": "append", "default": [], "metavar": "A,B"}
    add("--y", **several, help="the series to fit (default: the only one)")
    add("--all", action="store_true", help="fit every series")
    add("--x", **several, help=_COMMANDS[command].x)
    if command == "forecast":
        together = "fit the series together, with totals (default: for a long file, --all and --x)"
        add("--panel", action="store_true", help=together)
        add("--by", **several, help="the columns that name a panel's series (default: found)")
    add("--time", metavar="NAME", help="the column of times (default: found)")
    add("--no-time", action="store_true", help="take the rows as evenly spaced")
    if command == "fit":
        add("--exposure", metavar="NAME", help="the exposure of negative-binomial counts")
        add("--trials", metavar="NAME", help="the trials of binomial counts")


def _model(add: Callable, command: str) -> None:
    country = "add the holidays of a country, such as US or DE-BY"
    with_auto = "; with --auto" * (command == "fit")
    add("--holidays", metavar="CODE", help=country + with_auto)
    limits = "the lowest y that can be and the highest, such as 0,100 or 0,none"
    add("--bounds", type=_bounds, metavar="LOW,HIGH", help=limits + with_auto)
    named = f"{with_auto or ';'} also day, week, month, year or none"
    seasons = f"seasons of these many steps, or auto{named}"
    add("--period", type=_periods, metavar="P,Q", help=seasons)
    if command != "fit":
        return
    add("--auto", action="store_true", help="choose the model from the data")
    orders = "1 for steps, 2 for lines, 3 for curves, 0 for spikes (default: 2; with --x, 1)"
    add("--order", type=int, choices=range(4), metavar="N", help=orders)
    for flag, names in (("--prior", PRIORS), ("--noise", NOISES)):
        first, *rest = names
        add(flag, type=_one_of(names), metavar="NAME", help=f"{first} (default), {', '.join(rest)}")
    add("--static", action="append", default=[], metavar="A,B", help="coefficients held constant")
    add("--no-intercept", action="store_true", help="leave the intercept out of a regression")


def _sampling(add: Callable, command: str) -> None:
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


def _results(add: Callable, command: str) -> None:
    add("--out", type=_path, metavar="FOLDER", help=f"(default: the file's name and -{command})")
    add("--overwrite", action="store_true", help="replace earlier results")
    add("--json", action="store_true", help="print the results as JSON, in place of sentences")
    add("--level", type=_share, default=0.95, metavar="P", help="of intervals (default: 0.95)")
    add("--debug", action="store_true", help="show the traceback of an error")


def _reading(add: Callable, _: str) -> None:
    add("--sheet", help="a workbook's sheet, by name or by number from 1")
    add("--encoding", help="the code page of a file that is not Unicode, such as cp1251")
    add("--delimiter", help="one character, tab or space")
    add("--header", type=_at_least(0), metavar="ROW", help="the row of names from 1, or 0 for none")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", metavar="ORDER", help="day-first, month-first or year-first")
    add("--timezone", metavar="ZONE", help="the zone of the times, such as Europe/Berlin")
    spelling = "a further spelling of a missing value, such as -999; may be repeated"
    add("--missing", action="append", default=[], metavar="TEXT", help=spelling)
    finest = (
        "year, half-year, quarter, month, week or day, of a file with several (default: finest)"
    )
    add("--frequency", metavar="UNIT", help=finest)
    add("--no-reshape", action="store_true", help="keep the file's own rows and columns")


def _conflict(options: argparse.Namespace) -> str | None:
    for name in _OWN_MODEL:
        if options.auto and (getattr(options, name) or (name == "order" and options.order == 0)):
            return f"give --auto or --{name.replace('_', '-')}, not both"
    for name, noise in SIDE_INPUTS.items():
        if getattr(options, name) and options.noise not in (None, noise):
            return f"--{name} goes with --noise {noise}, not {options.noise}"
    is_regression = options.x and not options.period
    rules = {
        "give --exposure or --trials, not both": options.exposure and options.trials,
        "give --time or --no-time, not both": options.time and options.no_time,
        "give --y or --all, not both": options.y and options.all,
        "--by needs --panel, or --all and --x": (
            options.by and not (options.panel or (options.all and options.x))
        ),
        "--holidays needs --auto": options.holidays is not None and not options.auto,
        "--bounds needs --auto": options.bounds is not None and not options.auto,
        "without --auto, give --period in steps": not options.auto and _is_named(options.period),
        f"{options.command} needs the draws that --summary-only discards": (
            options.command != "fit" and options.summary_only
        ),
        "--static needs --x or --period": options.static and not (options.x or options.period),
        "--no-intercept needs --x, and no --period": options.no_intercept and not is_regression,
        "--horizon needs the draws that --summary-only discards": (
            options.command == "fit" and options.horizon and options.summary_only
        ),
    }
    return next((rule for rule, is_broken in rules.items() if is_broken), None)


def _checked(convert: Callable[[str], Any], is_sound: Callable[[Any], bool], what: str) -> Callable:
    def read(text: str) -> Any:
        try:
            if is_sound(value := convert(text)):
                return value
        except (ValueError, KeyError):
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {what}")

    return read


def _at_least(least: int) -> Callable:
    return _checked(int, lambda count: count >= least, f"a whole number from {least} up")


def _one_of(names: Mapping[str, str]) -> Callable:
    """StudentT, student_t and student-t are one name."""
    known = {name.replace("-", ""): name for name in names}
    what = f"one of {', '.join(names)}"
    return _checked(lambda text: known[re.sub(r"[-_ ]", "", text.lower())], bool, what)


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _read_periods(text: str) -> str | list[float | str]:
    if text in ("auto", "none"):
        return text if text == "auto" else []
    parts = [part.strip() for part in text.split(",")]
    return [part if part in _CYCLES else float(part) for part in parts]


def _is_named(periods: str | list[float | str] | None) -> bool:
    return isinstance(periods, list) and any(isinstance(period, str) for period in periods)


def _read_bounds(text: str) -> tuple[float, float]:
    lower, upper = (part.strip().lower().replace("none", "") for part in text.split(","))
    return float(lower or "-inf"), float(upper or "inf")


_share = _checked(float, lambda level: 0 < level < 1, "between 0 and 1, such as 0.95")
_periods = _checked(
    _read_periods, lambda _: True, "auto, none, or steps and names such as 12 or day,week"
)
_bounds = _checked(
    _read_bounds,
    lambda ends: ends[0] < ends[1],
    "the lowest y and then the highest, such as 0,100 or 0,none",
)
