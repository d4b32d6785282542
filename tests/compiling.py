"""Noticing what JAX compiles."""

import contextlib

import jax


@contextlib.contextmanager
def compiled_sweeps():
    """Yield a list that gains an entry for each sweep that is compiled, or read from disk."""
    names = []

    def listen(event, *_, fun_name="", **__):
        if event.endswith("backend_compile_duration") and "_advance" in fun_name:
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
