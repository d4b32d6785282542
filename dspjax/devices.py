"""Finds where work runs: on the device of `jax.default_device`, or else on the default backend."""

import contextlib
from collections.abc import Iterator

import jax

from dspjax.errors import Either, OptionError

_WITHOUT_FLOAT64 = ("tpu", "metal")


def devices() -> list[jax.Device]:
    """Return the devices of this process that may be used."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]


def platform() -> str:
    """Return the kind of device, such as "cpu". It heeds `jax.default_device`."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.default_backend() if chosen is None else getattr(chosen, "platform", chosen)


def check_precision(dtype: str) -> None:
    """Refuse "float64" on a device that has no such numbers."""
    if dtype == "float64" and platform().lower() in _WITHOUT_FLOAT64:
        raise OptionError(
            f"The {platform()} backend has no float64. ",
            Either("Pass dtype='float32', or set", "Set"),
            " the environment variable JAX_PLATFORMS=cpu to run on the CPU.",
        )


@contextlib.contextmanager
def exact_products() -> Iterator[None]:
    """Keep an accelerator from rounding the float32 factors of matrix products to 10 bits or fewer.

    A CPU never does so. It is left alone, since JAX would trace its functions again in the context.
    """
    is_exact = platform() == "cpu"
    with contextlib.nullcontext() if is_exact else jax.default_matmul_precision("highest"):
        yield


@contextlib.contextmanager
def in_float64() -> Iterator[None]:
    """Compute in float64 within this context, on the CPU if the default device cannot."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(jax.enable_x64(True))
        if platform().lower() in _WITHOUT_FLOAT64:
            stack.enter_context(jax.default_device("cpu"))
        yield
