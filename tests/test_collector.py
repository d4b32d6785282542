import gc
import subprocess
import sys

import pytest

from dspjax.collector import collector_paused


@pytest.mark.parametrize("is_running", [True, False])
def test_the_collector_is_left_as_it_was_found(is_running, request):
    request.addfinalizer(gc.enable)
    (gc.enable if is_running else gc.disable)()
    with pytest.raises(KeyError), collector_paused():
        with collector_paused():
            pass
        assert not gc.isenabled()
        raise KeyError
    assert gc.isenabled() == is_running


def test_the_way_to_a_forecast_imports_nothing_slow_and_leaves_the_collector_running():
    code = """
import gc, sys, dspjax as dsp
dsp.auto, dsp.sample, dsp.forecast
print(gc.isenabled(), *{"scipy.signal", "scipy.stats", "arviz", "matplotlib"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["True"]
