"""Sharing work among the processes of `jax.distributed`."""

import itertools
import json
from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

Value = TypeVar("Value")

_WAIT_MILLISECONDS = 2**31 - 1  # 24 days
_exchanges = itertools.count()


def own_share(names: Iterable[str]) -> list[str]:
    """The names that fall to this process."""
    return sorted(names)[jax.process_index() :: jax.process_count()]


def from_every_process(value: Value) -> list[Value]:
    """Wait for all processes, and return the value of each. Values must suit JSON."""
    if jax.process_count() == 1:
        return [value]
    text = json.dumps(value)
    # A collective gives up on a process that is late, and here one may finish hours after another.
    # So values go through the coordinator's store if they can.
    store = _store()
    texts = _by_collective(text) if store is None else _by_store(store, text)
    return [json.loads(text) for text in texts]


def _store() -> Any:
    """JAX has it under no public name, so another version may not have it at all."""
    try:
        from jax._src.distributed import global_state

        client = global_state.client
    except (ImportError, AttributeError):
        return None
    is_known = hasattr(client, "key_value_set") and hasattr(client, "blocking_key_value_get")
    return client if is_known else None


def _by_store(store: Any, text: str) -> list[str]:
    exchange = f"dspjax/{next(_exchanges)}"
    store.key_value_set(f"{exchange}/{jax.process_index()}", text)
    return [
        store.blocking_key_value_get(f"{exchange}/{process}", _WAIT_MILLISECONDS)
        for process in range(jax.process_count())
    ]


def _by_collective(text: str) -> list[str]:
    """JSON is ASCII, and may be padded with spaces."""
    longest = int(np.max(multihost_utils.process_allgather(np.int32(len(text)))))
    own = np.frombuffer(text.ljust(longest).encode(), np.uint8)
    return [row.tobytes().decode() for row in np.asarray(multihost_utils.process_allgather(own))]
