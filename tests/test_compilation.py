import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dspjax.compilation import one_kernel

needs_the_hint = pytest.mark.skipif(jax.__version_info__ >= (0, 12), reason="JAX needs no hint")


def is_hinted():
    @one_kernel
    def running_sum(x):
        return jax.lax.scan(lambda total, x: (total + x,) * 2, 0.0, x)[1]

    jitted, x = jax.jit(running_sum), jnp.arange(5.0)
    np.testing.assert_array_equal(jitted(x), [0, 1, 3, 6, 10])
    return "xla_cpu_small_call" in jitted.lower(x).as_text()


@needs_the_hint
def test_a_known_jax_gets_the_hint():
    assert is_hinted()


@pytest.mark.parametrize("version", [(0, 9, 0), (0, 12, 0), (1, 0, 0)])
def test_another_version_runs_the_plain_function(version, monkeypatch):
    monkeypatch.setattr(jax, "__version_info__", version)
    assert not is_hinted()
