"""Users' executors: those of `concurrent.futures`, and Dask's."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from mlmc.base.errors import InputError
from mlmc.execution.cores import usable_cores

_UNKNOWN_WIDTH = 32
_RECOUNT_SECONDS, _CONNECT_SECONDS = 2.0, 10
_BACKLOG = 3  # An adaptive cluster is shown enough work for up to this many times its present size.


class Pool(NamedTuple):
    executor: Any  #: Anything with a `submit` method.
    width: Callable[[], int]  #: Returns how many tasks it runs at once.
    backlog: float = 0.0  #: The seconds of work to keep queued for each of them.


def checked_executor(executor: Any) -> Pool:
    distributed = sys.modules.get("distributed")
    if distributed and isinstance(executor, distributed.Client):
        import dask.utils

        if executor.status != "running" or executor.asynchronous:
            raise InputError("executor must be a Dask client that is running, and not an asynchronous one")
        # An adaptive cluster takes as many threads as would finish the queued tasks within this time.
        duration = dask.config.get("distributed.adaptive.target-duration")
        backlog = _BACKLOG * dask.utils.parse_timedelta(duration)
        return Pool(executor.get_executor(pure=False), _ClusterWidth(executor), backlog)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise InputError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), "
            f"or a dask.distributed.Client; got {executor!r}"
        )
    width = getattr(executor, "_max_workers", None) or max(usable_cores(), _UNKNOWN_WIDTH)
    return Pool(executor, lambda: width)


class _ClusterWidth:
    """The threads of a Dask cluster. Workers come and go, so they are counted again every few seconds."""

    def __init__(self, client: Any) -> None:
        self._client, self._counted, self._width = client, -math.inf, 1

    def __call__(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            with contextlib.suppress(OSError):  # If the scheduler is lost, the tasks will report it.
                self._width = max(sum(self._client.nthreads().values()), 1)
            self._counted = time.monotonic()
        return self._width


@contextlib.contextmanager
def dask_client(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; install this package with its extra, as mlmc-toolkit[dask]") from None
    try:
        distributed.comm.resolve_address(address)  # A client with a bad address is slow to give up.
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r}: {error}. Give the address that `dask scheduler` prints"
        ) from None
    try:
        if not client.nthreads():
            print(f"mlmc: waiting for workers; start some with: dask worker {address}", file=sys.stderr)
        yield client
    finally:
        client.close()
