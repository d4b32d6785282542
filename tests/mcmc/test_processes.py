import queue
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from dspjax.mcmc import processes


@pytest.mark.parametrize("client", ["absent", object()], ids=["moved", "changed"])
def test_without_the_private_store_values_go_by_a_collective(client, monkeypatch):
    """Two threads stand for two processes."""
    values, own = [{"é": "a long reason"}, {}], threading.local()
    inboxes = queue.Queue(), queue.Queue()

    def allgather(array):
        inboxes[1 - own.rank].put(array)
        pair = array, inboxes[own.rank].get(timeout=30)
        return np.stack(pair[::-1] if own.rank else pair)

    def process(rank):
        own.rank = rank
        return processes.from_every_process(values[rank])

    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setattr(processes.multihost_utils, "process_allgather", allgather)
    if client == "absent":
        monkeypatch.delattr("jax._src.distributed.global_state")
    else:
        monkeypatch.setattr("jax._src.distributed.global_state.client", client)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(process, range(2))) == [values, values]
