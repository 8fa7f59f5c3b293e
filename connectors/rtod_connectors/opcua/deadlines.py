"""A time limit on calls to asyncua."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager


@asynccontextmanager
async def time_limit(seconds: float) -> AsyncIterator[asyncio.Timeout]:
    """As `asyncio.timeout`, which must not be used around asyncua.

    When an answer and a cancellation come together, as they do after the process has been paused, asyncua raises a
    subclass of `CancelledError`. Python 3.11 turns only the class itself into `TimeoutError`, so the subclass would end
    the task in silence.
    """
    async with asyncio.timeout(seconds) as deadline:
        try:
            yield deadline
        except asyncio.CancelledError:
            raise asyncio.CancelledError from None
