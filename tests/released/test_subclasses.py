"""A subclass of a term, written for b75eaa1."""

import numpy as np

import dspjax as dsp
from tests.formats.cases import FLOW


def test_a_regressions_reach_is_as_it_was_and_an_override_of_it_counts():
    class Far(dsp.terms.Regression):
        def reach(self, series):
            return 7 * super().reach(series)

    x = 3 + np.resize([1.0, -1.0], len(FLOW))
    model = dsp.Additive(FLOW, [dsp.terms.Trend(), Far(x, static=True)])
    reach = dsp.terms.Regression(x).reach(model.series)
    np.testing.assert_allclose(reach, 10**0.5, rtol=0.01)
    np.testing.assert_allclose(model.components[0].level_scale, 70 * reach)
