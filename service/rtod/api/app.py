"""The routes. Those that read the store are plain functions, which FastAPI runs in threads."""

from importlib.metadata import version
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from rtod.api import views
from rtod.api.guards import RequestGuard, needs_token
from rtod.api.what_if import Answer, Form, Question, WhatIf
from rtod.errors import ConfigError
from rtod.runtime import Service, UnitRunner
from rtod.store import CycleRecord, StoreError
from rtod.web import PAGE_HEADERS, status_page
from rtod_models.errors import excerpt, suggest

_LARGEST_ID = 2**63 - 1
CycleId = Annotated[int, Path(alias="id", ge=0, le=_LARGEST_ID)]


def create_app(service: Service, token: str | None) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="rtod",
        version=version("rtod"),
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        exception_handlers={StoreError: _store_failed, ConfigError: _refused, RequestValidationError: _malformed},
    )
    app.add_middleware(RequestGuard)

    @app.get("/", response_class=HTMLResponse, summary="The status page")
    def page() -> HTMLResponse:
        units = [(runner, service.store.cycles(name, 12)) for name, runner in service.runners.items()]
        return HTMLResponse(status_page(units, service.clock), headers=PAGE_HEADERS)

    @app.get("/health", summary="200 while every cycle loop runs", responses={503: {"model": views.Health}})
    async def health(response: Response) -> views.Health:
        stalled = [name for name, runner in service.runners.items() if not runner.alive]
        response.status_code = 503 if stalled else 200
        return views.Health(status="stalled" if stalled else "ok", stalled=stalled)

    @app.get("/metrics", response_class=Response, summary="Prometheus metrics")
    async def metrics() -> Response:
        return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    app.include_router(_unit_routes(service, token), prefix="/api/v1/units")
    return app


def _unit_routes(service: Service, token: str | None) -> APIRouter:
    router, authorised = APIRouter(), [Depends(needs_token(token))]

    def runner_of(name: str) -> UnitRunner:
        if name not in service.runners:
            raise HTTPException(404, f'There is no unit "{excerpt(name)}". {suggest(name, service.runners)}')
        return service.runners[name]

    def stored(name: str, cycle_id: CycleId) -> CycleRecord:
        record = service.store.cycle(runner_of(name).unit.name, cycle_id)
        if record is None:
            raise HTTPException(404, f'The unit "{name}" has no cycle {cycle_id}. List its cycles for their ids.')
        return record

    @router.get("", summary="Every unit")
    async def units() -> views.UnitList:
        return views.UnitList(units=[views.UnitSummary.of(runner) for runner in service.runners.values()])

    @router.get("/{name}", summary="One unit, with its tags, sources and targets")
    async def unit(name: str) -> views.UnitInFull:
        return views.UnitInFull.of(runner_of(name))

    @router.get("/{name}/cycles", summary="A unit's cycles, newest first")
    def cycles(
        name: str,
        limit: Annotated[int, Query(ge=1, le=1000)] = 50,
        before: Annotated[int | None, Query(ge=0, le=_LARGEST_ID)] = None,
    ) -> views.CyclePage:
        records = service.store.cycles(runner_of(name).unit.name, limit + 1, before)
        page = [views.CycleSummary.of(record) for record in records[:limit]]
        return views.CyclePage(cycles=page, next=page[-1].id if len(records) > limit else None)

    @router.get("/{name}/cycles/{id}", summary="One cycle in full")
    def cycle(record: Annotated[CycleRecord, Depends(stored)]) -> views.CycleInFull:
        return views.CycleInFull(**dict(views.CycleSummary.of(record)), **record.detail, inputs=dict(record.inputs))

    @router.put("/{name}/mode", summary="Change a unit's mode", dependencies=authorised)
    async def set_mode(name: str, change: views.ModeChange) -> views.UnitSummary:
        await runner_of(name).set_mode(change.mode)
        return views.UnitSummary.of(runner_of(name))

    what_if = WhatIf(service.study_workers)

    @router.post(
        "/{name}/cycles/{id}/what-if",
        summary="Optimise a stored cycle's data again, with changes",
        response_model=Answer,
    )
    async def ask(
        name: str,
        record: Annotated[CycleRecord, Depends(stored)],
        question: Question,
        form: Annotated[Form, Query(alias="format")] = "json",
    ) -> Answer | Response:
        return await what_if.answer(runner_of(name).unit, record, question, form)

    return router


def _store_failed(request: Request, error: Exception) -> JSONResponse:
    return JSONResponse({"detail": f"The store failed: {error}. Check its disk, and try again."}, 503)


def _refused(request: Request, error: Exception) -> JSONResponse:
    return JSONResponse({"detail": str(error)}, 422)


def _malformed(request: Request, error: Any) -> JSONResponse:
    """Without the input, which FastAPI would echo and which may not be valid JSON or Unicode."""
    problems = [
        {"loc": [ascii(part).strip("'") for part in e["loc"]], "msg": e["msg"], "type": e["type"]}
        for e in error.errors()
    ]
    return JSONResponse({"detail": problems}, 422)
