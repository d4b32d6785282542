import numpy as np

from dspjax.data import as_series
from dspjax.datasets import nile, us_macro


def test_nile():
    flow = nile()
    assert flow.name == "flow"
    assert list(flow.index) == list(range(1871, 1971))
    assert (flow[1871], flow.mean()) == (1120, 919.35)


def test_us_macro():
    table = us_macro()
    assert table.shape == (203, 12)
    assert as_series(table["unemp"]).interval == "3 months"
    np.testing.assert_allclose(table["realint"], table["tbilrate"] - table["infl"], atol=0.011)
    assert table.isna().sum().sum() == 2
