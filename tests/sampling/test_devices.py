import subprocess

import jax
import pytest
from threadpoolctl import ThreadpoolController

from dspjax import devices
from dspjax.cli.messages import in_flags
from dspjax.sampling import sample, sample_many
from tests.mcmc.toy import Toy, Y, draw_beta
from tests.sampling.helpers import python

ON_THE_SECOND = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 3)
from dspjax.devices import devices
from dspjax.mcmc.chains import Chain, VectorizedChains
from tests.mcmc.toy import Toy, Y
with jax.default_device(jax.devices()[1]):
    seed = np.zeros(2, np.uint32)
    chains = VectorizedChains([Chain(Toy(Y), seed, seed)] * 2, keep=None)
with jax.default_device("cpu"):
    print([device.id for device in chains._states.beta.devices()], len(devices()))
"""


def test_chains_run_on_the_default_device():
    assert subprocess.check_output(**python(ON_THE_SECOND)).strip() == "[1] 3"


@pytest.mark.filterwarnings("ignore::dspjax.posterior.convergence.ConvergenceWarning")
def test_blas_has_one_thread_during_the_sweeps_and_its_own_number_afterwards():
    blas, seen = ThreadpoolController().select(user_api="blas"), set()
    if not blas.info():
        pytest.skip("the threads of this BLAS cannot be set")

    def threads():
        return {library["num_threads"] for library in blas.info()}

    def look(state, key):
        jax.debug.callback(lambda: seen.update(threads()))
        return state

    with blas.limit(limits=2):
        sample(Toy(Y, steps=(draw_beta, look)), draws=4, progress=False)
        assert (seen, threads()) == ({1}, {2})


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
