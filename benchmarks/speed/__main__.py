"""Print the tables of docs/performance.md. A figure reads "absent" where it cannot be had.

`targets` gathers the main rows of the tables from `auto` to `gibbs`, which also run by themselves.
DSPJAX_DATA names the folder of real series. The baselines come from this repository's history,
unless DSPJAX_BASELINE and DSPJAX_GIBBS_BASELINE name checkouts to take their places.
"""

import argparse
import importlib
import inspect
import platform
from collections.abc import Callable, Iterator
from typing import Any

import jax

from benchmarks.speed import cases, peers
from benchmarks.speed.measure import SIGNALS, use_one_core
from benchmarks.speed.rows import Options, Row, show_rows

TARGETS = {
    "auto": "many.auto",
    "first_forecast": "waiting.first_forecast",
    "first_trend": "waiting.first_trend",
    "m3": "many.m3",
    "daily": "waiting.daily",
    "hourly": "waiting.hourly",
    "update": "waiting.update",
    "portfolio": "many.portfolio",
    "effective": "paper.effective",
    "regression": "paper.regression",
    "gibbs": "paper.gibbs",
}
TABLES = TARGETS | {
    "convergence": "waiting.convergence",
    "ablation": "ablation.ablation",
    "daily_mcmc": "waiting.daily_mcmc",
    "sweeps": "against_peers.sweeps",
    "nuts": "against_peers.against_nuts",
    "growth": "waiting.growth",
    "several": "many.several",
    "batch": "against_peers.batch",
    "own": "on_our_own.own",
    "defaults": "on_our_own.defaults",
    "depth": "depth.depth",
    "mixing": "depth.mixing",
    "scaling": "on_our_own.scaling",
    "parts": "on_our_own.parts",
    "profile": "on_our_own.profile",
}
"""A table prints itself or yields rows. Its module is imported only when it is asked for."""

_measured: dict[str, list[Row]] = {}


def _table(name: str) -> Callable[..., Any]:
    module, function = TABLES[name].split(".")
    return getattr(importlib.import_module(f"benchmarks.speed.{module}"), function)


def _targets(options: Options) -> Iterator[Row]:
    for name in TARGETS:
        _measured[name] = list(_table(name)(options))
        yield from (row for row in _measured[name] if row.target)


def _show(name: str, options: Options) -> None:
    if name == "targets":
        print("\ntargets: Ours over a peer's or a baseline's figure from the same run.\n")
        return show_rows(_targets(options))
    table = _table(name)
    print(f"\n{name}: {table.__doc__}\n")
    arguments = [options] if inspect.signature(table).parameters else []
    if rows := _measured.get(name) or table(*arguments):
        show_rows(rows)


def _parse() -> tuple[list[str], Options]:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    known, add = ["targets", *TABLES], parser.add_argument
    add("tables", nargs="*", help=f"any of {', '.join(known)}; by default all")
    add("--series", type=int, default=500, help="how many series `m3` fits")
    add("--signals", type=int, default=len(SIGNALS), help="how many R fits in `effective`")
    add("--draws", type=int, help="of each chain in `portfolio`, in place of the default")
    add("--fits", nargs="+", choices=cases.HARD, default=cases.HARD, help="for `convergence`")
    given = parser.parse_args()
    if unknown := [name for name in given.tables if name not in known]:
        parser.error(f"there is no table {unknown[0]!r}; choose from {', '.join(known)}")
    if min(given.series, given.signals, 1 if given.draws is None else given.draws) < 1:
        parser.error("--series, --signals and --draws must be at least 1")
    options = Options(given.series, given.signals, given.draws, tuple(given.fits))
    return given.tables or known, options


def main() -> None:
    names, options = _parse()
    use_one_core()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_platforms", "cpu")
    versions = ", ".join(
        f"{name} {peers.version(name) or 'absent'}" for name in ("dsp", "shrinkTVP")
    )
    print(f"Python {platform.python_version()}, JAX {jax.__version__}; R packages: {versions}")
    for name in names:
        _show(name, options)


if __name__ == "__main__":
    main()
