"""The Dask cluster that a command's `--scheduler` names, as workers for the batches of a file."""

import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from dpdq.errors import InputError
from dpdq.execution.batches import Submit

_TIMEOUT = 10  # seconds, to reach the scheduler and to find a worker


@dataclass(frozen=True)
class Cluster:
    client: Any
    address: str

    @property
    def window(self) -> int:
        return 2 * len(self.client.nthreads()) + 1

    @contextmanager
    def running(self, work: Callable[[Any], Any]) -> Iterator[Submit]:
        submit = partial(self.client.submit, pure=False)
        # As a task, and not as scattered data, the work outlives any worker that holds it.
        shared = submit(bytes, pickle.dumps(work))
        yield lambda item: partial(self._result, submit(_call, shared, pickle.dumps(item)))

    def _result(self, future: Any) -> Any:
        """Dask would wait for ever on a cluster whose last worker has gone."""
        deadline = time.monotonic() + _TIMEOUT
        while time.monotonic() < deadline:
            try:
                return future.result(timeout=_TIMEOUT / 10)
            except TimeoutError:
                if future.status == "error":
                    raise
            if self.client.nthreads():
                deadline = time.monotonic() + _TIMEOUT
        raise InputError(
            f"The Dask cluster at {self.address} has lost its last worker. Start one and try again."
        )


def _call(work: bytes, item: bytes) -> Any:
    return pickle.loads(work)(pickle.loads(item))


@contextmanager
def connected(address: str | None) -> Iterator[Cluster | None]:
    """The cluster whose scheduler is at `address`, if one is given."""
    if address is None:
        yield None
        return
    try:
        import dask
        from distributed import CancelledError, Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask. Install the extra dpdq[dask].") from None
    try:
        client = Client(address, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    # Batches of a text file travel inside their tasks, which is the size that Dask warns of.
    with client, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):
        try:
            client.wait_for_workers(1, timeout=_TIMEOUT)
        except TimeoutError:
            raise InputError(f"The Dask cluster at {address} has no workers.") from None
        try:
            yield Cluster(client, address)
        except KilledWorker:
            raise InputError(f"Workers at {address} keep dying. Give them more memory.") from None
        except CancelledError:
            raise InputError(f"The Dask scheduler at {address} has stopped answering.") from None
