"""The interface of the installed dspjax as data: `python -m tests.released.interface > FILE`.

A released file is never written again. Add one for each release, named by its commit.
"""

import argparse
import contextlib
import dataclasses
import inspect
import json
import pkgutil
from unittest import mock

import dspjax as dsp
from dspjax.cli import arguments

DOCUMENTED = {
    "dspjax.data:": "as_series future_index index_by_time read_table wide",
    "dspjax.posterior.labels:": "labels_of",
    "dspjax.pytree:": "along_time",
    "dspjax.random.slice:": "slice_step",
    "dspjax.priors.base:HalfCauchyPrior.": "init update variances simulate log_density "
    "log_transition simulate_h simulate_mu log_mu_density start simulate_parameters refresh "
    "log_hyperprior record restore variables draw_mu_given replace",
    "dspjax.noise.base:Noise.": "init update simulate forecast log_prior check check_proper "
    "standardised log_variance log_scale pseudo_observations log_likelihood draw refresh record "
    "variables replace",
    "dspjax:TrendFilter.": "init step with_steps with_variables simulate redraw_data record "
    "log_marginal extend",
    "dspjax.priors:Prior.": "init update variances simulate log_density log_transition",
    "dspjax.priors:": "HalfCauchyPrior",
    "dspjax.noise:": "Noise",
    "dspjax.terms:Term.": "block ahead record",
    "dspjax.models.sweep.state:State.": "with_data with_extra with_noise",
}


def default_of(value):
    """A part is known by its class, whose own defaults are listed too."""
    return type(value).__name__ if dataclasses.is_dataclass(value) else repr(value)


def commands():
    """The flags of each command, in the form of `parameters`."""
    stop = mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    )
    with stop as parse, contextlib.suppress(SystemExit):
        arguments.parse([])
    (parsers,) = (action.choices for action in parse.call_args.args[0]._actions if action.choices)
    return {
        f"dspjax {command}": [
            [flag, type(action).__name__, *([] if action.required else [repr(action.default)])]
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        ]
        for command, parser in parsers.items()
    }


def parameters(name):
    """Each as [name, kind], with its default if it has one."""
    if name.startswith("dspjax "):
        return commands()[name]
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [default_of(p.default)])]
        for p in inspect.signature(pkgutil.resolve_name(name)).parameters.values()
    ]


def names():
    for name in dsp.__all__:
        if inspect.ismodule(value := getattr(dsp, name)):
            yield from (f"dspjax:{name}.{member}" for member in value.__all__)
        elif value is not dsp.ConvergenceWarning:
            yield f"dspjax:{name}"
    for prefix, members in DOCUMENTED.items():
        yield from (prefix + member for member in members.split())
    yield from commands()


if __name__ == "__main__":
    rows = (f"{json.dumps(name)}: {json.dumps(parameters(name))}" for name in names())
    print("{", ",\n".join(rows), "}", sep="\n")
