"""From the address of a Dask scheduler to a client."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from beamkit.errors import InputError, warn


@contextmanager
def connect(scheduler: str | None, timeout: float = 5.0) -> Iterator[Any]:
    """Yield what `executor=` takes for `--scheduler ADDRESS`: a client, or `None` if there is no address.

    Args:
        scheduler: Such as `"tcp://127.0.0.1:8786"`.
        timeout: Seconds to wait for its answer.
    """
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. In a checkout of beamkit, run: pip install ".[cluster]"'
        ) from None
    remedy = "Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
    if not scheduler.strip():
        raise InputError(f"The scheduler's address is empty. {remedy}")
    try:
        asyncio.run(asyncio.wait_for(_handshake(scheduler), timeout))
        client = Client(scheduler, timeout=timeout, set_as_default=False)
    except (OSError, MemoryError, OverflowError):  # Dask reads another server's text as a huge length
        raise InputError(
            f"No Dask scheduler answered at {scheduler} within {timeout:g} s. {remedy}"
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"Cannot connect to the scheduler {scheduler!r}: {error}. {remedy}") from None
    with client:
        if not client.nthreads():
            warn(f"The scheduler has no workers yet; start some with: dask worker {scheduler}")
        yield client


async def _handshake(scheduler: str) -> None:
    """A client's timeout does not cover the handshake: it would never return if a port gives no answer."""
    from distributed import Security, comm

    connection = await comm.connect(scheduler, **Security().get_connection_args("client"))
    await connection.close()
