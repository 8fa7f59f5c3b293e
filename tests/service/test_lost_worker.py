import asyncio
import os
import sys

import pytest

from rtod.runtime.execution.workers import LocalWorkers, WorkerError
from testbed.dying import die_while_answering


@pytest.mark.skipif(sys.platform == "win32", reason="a message is written whole there")
@pytest.mark.parametrize("leaves", ["the lock", "half a message"])
def test_a_worker_that_dies_while_answering_does_not_block_its_successor(leaves):
    async def story():
        workers = LocalWorkers(1)
        try:
            first = await workers.run(60, os.getpid)
            with pytest.raises(WorkerError, match="lost its worker process"):
                await workers.run(60, die_while_answering, leaves)
            assert await workers.run(60, os.getpid) != first
        finally:
            await workers.close()

    asyncio.run(story())
