"""Running the work on each batch on a Dask cluster, with results in order."""

import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Any, TypeVar

from dpdq.errors import DataWarning, InputError

S = TypeVar("S")
T = TypeVar("T")

_TIMEOUT = 10  # seconds, to reach the scheduler and to find a worker
_RECORDING = Lock()


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client = client

    def map(self, work: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
        """Like `map`. Only a few items are out at a time, so that memory stays bounded."""
        window = 2 * len(self.client.nthreads()) + 1
        # As a task, and not as scattered data, the work outlives any worker that holds it.
        shared = self.client.submit(bytes, pickle.dumps(work), pure=False)
        running: deque[Any] = deque()
        for item in items:
            running.append(self.client.submit(_run, shared, pickle.dumps(item), pure=False))
            if len(running) >= window:
                yield _collected(running.popleft())
        while running:
            yield _collected(running.popleft())


def _run(work: bytes, item: bytes) -> tuple[Any, list[str]]:
    # Warnings are recorded for a whole process, so its threads must take turns.
    with _RECORDING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        result = pickle.loads(work)(pickle.loads(item))
    return result, [str(w.message) for w in caught if w.category is DataWarning]


def _collected(future: Any) -> Any:
    result, notes = future.result()
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return result


@contextmanager
def connected(address: str | None) -> Iterator[Cluster | None]:
    """The cluster whose scheduler is at `address`, if one is given."""
    if address is None:
        yield None
        return
    try:
        import dask
        from distributed import Client, KilledWorker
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
            yield Cluster(client)
        except TimeoutError:
            raise InputError(f"The Dask cluster at {address} has no workers.") from None
        except KilledWorker:
            raise InputError(f"Workers at {address} keep dying. Give them more memory.") from None
