"""The static horseshoe (Carvalho, Polson and Scott, 2010)."""

from dspjax.priors.z_process import ZProcess


class Horseshoe(ZProcess):
    """omega_t ~ N(0, tau^2 lambda_t^2), with independent lambda_t ~ C+(0, 1).

    Examples:
        >>> prior = dsp.Horseshoe(scale=0.5)
        >>> model = dsp.TrendFilter(dsp.datasets.nile(), order=1, prior=prior)
    """
