"""The interface of the installed dspjax as data: `python -m tests.released.interface > FILE`.

A released file is never written again. Add one for each release.
"""

import dataclasses
import inspect
import json
import pkgutil

import dspjax as dsp

DOCUMENTED = {
    "dspjax.data:": "as_series future_index index_by_time read_table",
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
    "log_marginal",
}


def default_of(value):
    """A part is known by its class, whose own defaults are listed too."""
    return type(value).__name__ if dataclasses.is_dataclass(value) else repr(value)


def parameters(name):
    """Each as [name, kind], with its default if it has one."""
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


if __name__ == "__main__":
    rows = (f"{json.dumps(name)}: {json.dumps(parameters(name))}" for name in names())
    print("{", ",\n".join(rows), "}", sep="\n")
