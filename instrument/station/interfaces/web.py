"""HTTP: the API with its OpenAPI description, and the operator page."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import datetime
from importlib.resources import files
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, Header, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from pydantic import BaseModel, ConfigDict

from drivers.errors import suggestion
from drivers.files.pages.false_colour import JND_TICKS, scale_picture
from drivers.version import software_version
from instrument.measurements.verdict import Verdict
from instrument.station.interfaces.access import Access
from instrument.station.interfaces.sessions import Sessions
from instrument.station.quality.overview import Overview, overview
from instrument.station.record import Record, Refusal, StationError
from instrument.station.setup_view import SetupView
from instrument.station.station import Station
from instrument.station.status import Status
from instrument.station.storage.store import Filter
from instrument.station.traceability.accounts import SignedIn, User

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_HTTP_STATUS = {"request": 422, "recipe": 422, "busy": 409, "retest": 409, "account": 403}
_TRIGGERS = ("/api/measure", "/api/reference")
_FILTERS = ("serial", "verdict", "since", "until", "last", "lot", "work_order", "operator", "fixture")


class GivenLabels(BaseModel):
    """Empty text clears a label. One that is left out stays as it is."""

    model_config = ConfigDict(extra="forbid")
    operator: str | None = None
    lot: str | None = None
    work_order: str | None = None
    fixture: str | None = None


class Trigger(GivenLabels):
    serial: str


class SignOff(BaseModel):
    model_config = ConfigDict(extra="forbid")
    serial: str
    verdict: Literal["pass", "fail"]
    reason: str = ""


class Credentials(BaseModel):
    model_config = ConfigDict(extra="forbid")
    name: str
    password: str


class Session(SignedIn):
    session: str
    """To send in the header X-Session."""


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
            request.state.refusal = Refusal(fault="request", error=objection[1])
            response = _refuse(request.state.refusal, objection[0])
            request.state.counted = objection[0] == 403  # Another site's page is no trigger of this line.
        else:
            response = await proceed(request)
        is_trigger = request.scope["path"].rstrip("/") in _TRIGGERS
        if is_trigger and response.status_code >= 400 and not getattr(request.state, "counted", False):
            unread = Refusal(fault="request", error="a trigger over HTTP could not be read: POST it as JSON")
            station.note_refused_trigger(getattr(request.state, "refusal", unread))
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(StationError)
    def cannot(request: Request, error: StationError) -> Response:
        request.state.refusal = error.refusal()
        return _refuse(error.refusal())

    @app.exception_handler(RequestValidationError)
    def malformed(request: Request, error: RequestValidationError) -> Response:
        problems = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
        request.state.refusal = Refusal(
            fault="request", error="; ".join(problems).encode(errors="replace").decode()
        )
        return _refuse(request.state.refusal)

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
        "/job.js": ((folder / "job.js").read_bytes(), "text/javascript"),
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

    sessions = Sessions()

    async def signed_in(x_session: Annotated[str | None, Header()] = None) -> User | None:
        return sessions.user(x_session) if x_session else None

    who = Depends(signed_in)

    async def triggered(request: Request, trigger: Trigger, user: User | None, new_reference: bool) -> Any:
        request.state.counted = True
        labels = trigger.model_dump(exclude={"serial"})
        answer = await station.measure(trigger.serial, new_reference=new_reference, labels=labels, user=user)
        return answer if isinstance(answer, Record) else _refuse(answer)

    @api.post("/measure", response_model=Record)
    async def measure(request: Request, trigger: Trigger, user: User | None = who) -> Any:
        """Measure the panel in the fixture. The answer is its record, which is already durable."""
        return await triggered(request, trigger, user, new_reference=False)

    @api.post("/reference", response_model=Record)
    async def reference(request: Request, trigger: Trigger, user: User | None = who) -> Any:
        """Measure the golden panel and take that as its new reference."""
        return await triggered(request, trigger, user, new_reference=True)

    @api.post("/recipe")
    async def recipe(choice: Choice, user: User | None = who) -> Status:
        """Read the recipes again and use this one."""
        return await station.select(choice.name, user)

    @api.post("/labels")
    async def labels(given: GivenLabels) -> Status:
        """Set the operator, lot, work order or fixture of the panels that follow."""
        return await station.set_labels(given.model_dump())

    @api.post("/sign-off")
    async def sign_off(decision: SignOff, user: User | None = who) -> Record:
        """Decide on a marginal panel."""
        return await station.sign_off(decision.serial, decision.verdict, decision.reason, user)

    @api.post("/abort")
    async def abort() -> Status:
        """End the measurement under way. Its trigger gets an error."""
        return await station.abort()

    @api.post("/login")
    async def login(credentials: Credentials) -> Session:
        """Sign in to an account."""
        user = await asyncio.to_thread(station.accounts.sign_in, credentials.name, credentials.password)
        return Session(**dict(station.accounts.describe(user)), session=sessions.open(user))

    @api.post("/logout")
    async def logout(x_session: Annotated[str, Header()] = "") -> SignedIn:
        """End the session."""
        sessions.close(x_session)
        return station.accounts.describe(None)

    @api.get("/account")
    def account(user: User | None = who) -> SignedIn:
        """Whether the station has accounts, and who is signed in."""
        return station.accounts.describe(user)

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
        lot: str | None = None,
        work_order: str | None = None,
        operator: str | None = None,
        fixture: str | None = None,
        last: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> list[Record]:
        """Records, newest first."""
        wanted = Filter(
            serial=serial,
            verdicts=[verdict] if verdict else [],
            since=since,
            until=until,
            lot=lot,
            work_order=work_order,
            operator=operator,
            fixture=fixture,
        )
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
