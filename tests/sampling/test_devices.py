import subprocess

import jax
import pytest

from dspjax import devices
from dspjax.cli.messages import in_flags
from dspjax.sampling import sample, sample_many
from tests.mcmc.toy import Toy, Y
from tests.sampling.helpers import python

ON_THE_SECOND = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 3)
from dspjax.devices import devices
from dspjax.mcmc.chains import VectorizedChains
from tests.mcmc.toy import Toy, Y
with jax.default_device(jax.devices()[1]):
    chains = VectorizedChains([Toy(Y)] * 2, [np.zeros(2, np.uint32)] * 2, None, keep=None)
with jax.default_device("cpu"):
    print([device.id for device in chains._states.beta.devices()], len(devices()))
"""


def test_chains_run_on_the_default_device():
    assert subprocess.check_output(**python(ON_THE_SECOND)).strip() == "[1] 3"


def test_the_default_device_outranks_the_default_backend(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert devices.platform() == "gpu"
    for chosen in ("cpu", jax.devices("cpu")[0]):
        with jax.default_device(chosen):
            assert devices.platform() == "cpu"


@pytest.mark.parametrize("backend", ["tpu", "METAL"])
def test_a_backend_without_float64_is_named(backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    for call in (lambda: sample(Toy(Y)), lambda: sample_many({"a": Toy(Y)})):
        with pytest.raises(ValueError, match=f"{backend} backend has no float64") as caught:
            call()
    assert "dtype" not in in_flags(caught.value) and "JAX_PLATFORMS" in in_flags(caught.value)
    devices.check_precision("float32")
    with jax.enable_x64(False), devices.in_float64():
        assert devices.platform() == "cpu" and jax.config.jax_enable_x64
