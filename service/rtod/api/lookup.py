"""From the names in an address to the things that they name."""

from collections.abc import Collection
from typing import Annotated

from fastapi import Depends, HTTPException, Path, Request

from rtod.runtime import Service, UnitRunner
from rtod.store import CycleRecord
from rtod_models.errors import excerpt, suggest

LARGEST_ID = 2**63 - 1


def found(name: str, known: Collection[str], kind: str) -> str:
    if name not in known:
        raise HTTPException(404, f'There is no {kind} "{excerpt(name)}". {suggest(name, known)}')
    return name


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


async def _runner(name: str, service: TheService) -> UnitRunner:
    return service.runners[found(name, service.runners, "unit")]


Runner = Annotated[UnitRunner, Depends(_runner)]


def _cycle(
    runner: Runner, service: TheService, cycle_id: Annotated[int, Path(alias="id", ge=0, le=LARGEST_ID)]
) -> CycleRecord:
    record = service.store.cycle(cycle_id)
    if record is None or record.unit != runner.unit.name:
        raise HTTPException(
            404, f'The unit "{runner.unit.name}" has no cycle {cycle_id}. List its cycles for their ids.'
        )
    return record


StoredCycle = Annotated[CycleRecord, Depends(_cycle)]
