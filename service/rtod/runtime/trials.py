"""A search's trials, shared among worker processes."""

import asyncio
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from rtod.runtime import jobs
from rtod.runtime.workers import Executor, LocalWorkers
from rtod.steps.search import Runner, Trial, Trials
from rtod.unit import Unit
from rtod_models.numeric import Array


@contextmanager
def pooled(unit: Unit, count: int) -> Iterator[Runner]:
    """A runner on `count` workers. It raises `WorkerError` if one dies, or passes `[cycle] deadline` for each trial."""

    async def share(workers: Executor, trials: Trials, decisions: Array) -> list[Trial]:
        shares = [rows for rows in np.array_split(decisions, count) if len(rows)]
        deadline = unit.config.cycle.deadline
        running = (workers.run(deadline * (1 + len(rows)), jobs.trials, unit.source, trials, rows) for rows in shares)
        return [trial for done in await asyncio.gather(*running) for trial in done]

    with closing(LocalWorkers(count)) as workers, asyncio.Runner() as loop:
        yield lambda trials, decisions: loop.run(share(workers, trials, decisions))
