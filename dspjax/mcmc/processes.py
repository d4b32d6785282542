"""Shares work among the processes of `jax.distributed`."""

import itertools
import json
from collections.abc import Iterable
from typing import TypeVar

import jax

Value = TypeVar("Value")

_WAIT_MILLISECONDS = 2**31 - 1  # 24 days
_exchanges = itertools.count()


def own_share(names: Iterable[str]) -> list[str]:
    """Return the names that fall to this process."""
    return sorted(names)[jax.process_index() :: jax.process_count()]


def from_every_process(value: Value) -> list[Value]:
    """Wait for all the processes, and return the value that each gave. Values must suit JSON."""
    if jax.process_count() == 1:
        return [value]
    # JAX's public collectives give up on a process that is late, and here one may finish hours
    # after another. So values go through the coordinator's store, which has no public name.
    store = jax._src.distributed.global_state.client
    assert store is not None
    exchange = f"dspjax/{next(_exchanges)}"
    store.key_value_set(f"{exchange}/{jax.process_index()}", json.dumps(value))
    return [
        json.loads(store.blocking_key_value_get(f"{exchange}/{process}", _WAIT_MILLISECONDS))
        for process in range(jax.process_count())
    ]
