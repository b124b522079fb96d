"""HTTP: the API with its OpenAPI description, and the operator page."""

from collections.abc import Awaitable, Callable
from datetime import datetime
from importlib.resources import files
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from pydantic import BaseModel, ConfigDict

from drivers.errors import suggestion
from drivers.files.pages.false_colour import JND_TICKS, scale_picture
from drivers.version import software_version
from instrument.measurements.verdict import Verdict
from instrument.station.interfaces.access import Access
from instrument.station.quality.overview import Overview, overview
from instrument.station.record import Record, Refusal, StationError
from instrument.station.setup_view import SetupView
from instrument.station.station import Station, Status
from instrument.station.storage.store import Filter

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_HTTP_STATUS = {"request": 422, "recipe": 422, "busy": 409}
_FILTERS = ("serial", "verdict", "since", "until", "last")


class Trigger(BaseModel):
    model_config = ConfigDict(extra="forbid")
    serial: str


class Choice(BaseModel):
    model_config = ConfigDict(extra="forbid")
    name: str


def make_app(station: Station, access: Access) -> FastAPI:
    # FastAPI's documentation pages load scripts from the internet.
    app = FastAPI(
        title="spatial-photometer station", version=software_version(), docs_url=None, redoc_url=None
    )

    page = _page()

    @app.middleware("http")
    async def guard(request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
        response: Response
        if request.method in ("GET", "HEAD") and (asset := page.get(request.scope["path"])):
            response = Response(asset[0], media_type=asset[1])
        elif objection := access.http_objection(request.method, request.headers):
            response = _refuse(Refusal(fault="request", error=objection[1]), objection[0])
        else:
            response = await proceed(request)
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(StationError)
    def cannot(_: Request, error: StationError) -> Response:
        return _refuse(error.refusal())

    @app.exception_handler(RequestValidationError)
    def malformed(_: Request, error: RequestValidationError) -> Response:
        problems = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
        return _refuse(Refusal(fault="request", error="; ".join(problems)))

    app.include_router(_api(station))
    return app


def _page() -> dict[str, tuple[bytes, str]]:
    """Content and type by path. These hold no data, so they need no token."""
    folder = files("instrument.station.interfaces") / "page"
    ticks = "".join(f"<span>{tick:g}</span>" for tick in JND_TICKS).encode()
    return {
        "/": ((folder / "index.html").read_bytes().replace(b"<!-- ticks -->", ticks), "text/html"),
        "/station.css": ((folder / "station.css").read_bytes(), "text/css"),
        "/station.js": ((folder / "station.js").read_bytes(), "text/javascript"),
        "/charts.js": ((folder / "charts.js").read_bytes(), "text/javascript"),
        "/jnd-scale.png": (scale_picture("jnd"), "image/png"),
    }


def _api(station: Station) -> APIRouter:
    api = APIRouter(
        prefix="/api",
        dependencies=[Depends(HTTPBearer(auto_error=False))],  # for the description; `guard` enforces it
        responses={"4XX": {"model": Refusal}, 503: {"model": Refusal}},
    )

    def stored(record_id: str) -> Record | None:
        return station.store.latest(Filter(id=record_id))

    @api.post("/measure", response_model=Record)
    async def measure(trigger: Trigger) -> Any:
        """Measure the panel in the fixture. The answer is its record, which is already durable."""
        answer = await station.measure(trigger.serial)
        return answer if isinstance(answer, Record) else _refuse(answer)

    @api.post("/reference", response_model=Record)
    async def reference(trigger: Trigger) -> Any:
        """Measure the golden panel and take that as its new reference."""
        answer = await station.measure(trigger.serial, new_reference=True)
        return answer if isinstance(answer, Record) else _refuse(answer)

    @api.post("/recipe")
    async def recipe(choice: Choice) -> Status:
        """Read the recipes again and use this one."""
        return await station.select(choice.name)

    @api.post("/preview")
    async def preview() -> SetupView:
        """One live picture, with focus, exposure and alignment."""
        return await station.preview()

    @api.get("/status")
    async def status() -> Status:
        """What the station is doing."""
        return station.status()

    @api.get("/overview")
    def recent() -> Overview:
        """History, yield and defect kinds of the recipe in use."""
        current = station.recipe_set.current
        return overview(station.store, current.name if current else None)

    @api.get("/results", dependencies=[Depends(_only_known_filters)])
    def results(
        serial: str | None = None,
        verdict: Verdict | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        last: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> list[Record]:
        """Records, newest first."""
        wanted = Filter(serial=serial, verdicts=[verdict] if verdict else [], since=since, until=until)
        return list(station.store.find(wanted, newest_first=True, most=last))

    @api.get("/results/{record_id}", response_model=Record)
    def result(record_id: str) -> Any:
        """One record."""
        return stored(record_id) or _refuse(Refusal(fault="request", error="there is no such record"), 404)

    @api.get("/results/{record_id}/jnd.png", response_class=Response)
    def jnd_map(record_id: str) -> Response:
        """The JND map of the worst pattern, while the capture is kept."""
        record = stored(record_id)
        if record and (picture := station.picture(record)):
            return Response(picture, media_type="image/png")
        return _refuse(Refusal(fault="request", error="no capture of this record is kept"), 404)

    return api


def _only_known_filters(request: Request) -> None:
    """If a filter were ignored, another panel's record would answer the question."""
    for name in request.query_params:
        if name not in _FILTERS:
            raise StationError("request", f"there is no filter {name!r}: {suggestion(name, _FILTERS)}")
        if len(request.query_params.getlist(name)) > 1:
            raise StationError("request", f"the filter {name!r} is given twice: give it once")


def _refuse(refusal: Refusal, status: int | None = None) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return JSONResponse(refusal.model_dump(), status or _HTTP_STATUS.get(refusal.fault, 503), headers)
