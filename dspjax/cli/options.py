"""The values of a command's flags, and the rules on which flags go together."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:  # It would load JAX.
    from dspjax.sampling.options import RunOptions

NOISE_OF = {"exposure": "negative-binomial", "trials": "binomial"}
"""The value of `--noise` that `--exposure` or `--trials` implies."""


class Options(argparse.Namespace):
    """Each flag's value, under the flag's name.

    The commands are fit, forecast, changes and impact. One that lacks a flag gets the default here.
    """

    command: str
    file: Path
    # The question.
    horizon: int | None = None
    backtest: bool = False
    start: str = ""
    """The date of the intervention whose impact is measured."""
    # The columns. An entry of a list may hold several names, with commas between them.
    y: list[str]
    all: bool
    x: list[str]
    panel: bool = False
    by: list[str] | None = None
    time: str | None
    no_time: bool
    exposure: str | None = None
    trials: str | None = None
    # The model.
    holidays: str | None
    bounds: tuple[float, float] | None
    period: list[float | str] | str | None
    """The lengths or the names of the seasons, or "auto"."""
    auto: bool = True
    """Whether `auto` chooses the model. Only fit has this flag, which is off unless given."""
    order: int | None = None
    prior: str | None = None
    noise: str | None = None
    static: list[str] | None = None
    no_intercept: bool = False
    # Sampling.
    chains: int
    draws: int
    warmup: int | None
    thin: int | None
    seed: int
    checkpoint: Path | None
    summary_only: bool
    progress: bool | None
    # The results.
    out: Path
    overwrite: bool
    json: bool
    level: float
    debug: bool
    # Reading the file.
    sheet: str | None
    encoding: str | None
    delimiter: str | None
    header: int | None
    decimal: str | None
    date_order: str | None
    timezone: str | None
    missing: list[str]
    frequency: str | None
    no_reshape: bool

    @property
    def seasons(self) -> list[float | str] | None:
        """The seasons that `--period` states, or None if they are to be found."""
        return self.period if isinstance(self.period, list) else None

    @property
    def sampling(self) -> "RunOptions":
        """The arguments of `sample` that the flags set, apart from the checkpoint."""
        names = "seed", "chains", "draws", "warmup", "thin", "progress", "summary_only", "level"
        return cast("RunOptions", {name: getattr(self, name) for name in names})

    @property
    def side_inputs(self) -> dict[str, str]:
        """The columns that hold an exposure or the numbers of trials, under those names."""
        columns = {"exposure": self.exposure, "trials": self.trials}
        return {role: column for role, column in columns.items() if column}

    def conflict(self) -> str | None:
        """Return the first rule that the flags break, or None if they go together."""
        own_model = {
            "order": self.order is not None,
            "prior": self.prior,
            "noise": self.noise,
            "static": self.static,
            "no-intercept": self.no_intercept,
            **self.side_inputs,
        }
        for flag, is_given in own_model.items():
            if self.auto and is_given:
                return f"give --auto or --{flag}, not both"
        for role in self.side_inputs:
            if self.noise not in (None, NOISE_OF[role]):
                return f"--{role} goes with --noise {NOISE_OF[role]}, not {self.noise}"
        names_a_season = any(isinstance(season, str) for season in self.seasons or ())
        is_regression = self.x and not self.period
        rules = {
            "give --exposure or --trials, not both": self.exposure and self.trials,
            "give --time or --no-time, not both": self.time and self.no_time,
            "give --y or --all, not both": self.y and self.all,
            "--by needs --panel, or --all and --x": self.by and not self.allows_panel,
            "--holidays needs --auto": self.holidays is not None and not self.auto,
            "--bounds needs --auto": self.bounds and not self.auto,
            "without --auto, give --period in time points": names_a_season and not self.auto,
            "a forecast, a change or an impact needs the draws that --summary-only discards": (
                self.summary_only and (self.command != "fit" or self.horizon)
            ),
            "--static needs --x or --period": self.static and not (self.x or self.period),
            "--no-intercept needs --x, and no --period": self.no_intercept and not is_regression,
        }
        return next((rule for rule, is_broken in rules.items() if is_broken), None)

    @property
    def allows_panel(self) -> bool:
        """Whether the flags allow one joint fit of several series.

        `--panel` demands one. `forecast --all --x` gets one if the file turns out to be in long
        format, with each series' predictors in its rows.
        """
        return self.panel or (self.command == "forecast" and self.all and bool(self.x))
