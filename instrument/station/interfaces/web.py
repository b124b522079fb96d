"""HTTP: the API with its OpenAPI description, and the operator page."""

import asyncio
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, Header, Request, Response
from pydantic import BaseModel, ConfigDict

from instrument.station.interfaces.access import Access
from instrument.station.interfaces.guarded import api_router, guarded_app, refuse
from instrument.station.interfaces.review import review_api
from instrument.station.interfaces.sessions import Sessions
from instrument.station.quality.overview import Overview, overview
from instrument.station.record import Record, Refusal
from instrument.station.setup_view import SetupView
from instrument.station.station import Station
from instrument.station.status import Status
from instrument.station.storage.store import Filter
from instrument.station.traceability.accounts import SignedIn, User

_TRIGGERS = ("/api/measure", "/api/reference")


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
    def answered(request: Request, response: Response) -> None:
        is_trigger = request.scope["path"].rstrip("/") in _TRIGGERS
        if is_trigger and response.status_code >= 400 and not getattr(request.state, "counted", False):
            unread = Refusal(fault="request", error="a trigger over HTTP could not be read: POST it as JSON")
            station.note_refused_trigger(getattr(request.state, "refusal", unread))

    app = guarded_app("spatial-photometer station", "index.html", access, answered)
    app.include_router(_api(station))
    app.include_router(review_api(station.store))
    return app


def _api(station: Station) -> APIRouter:
    api = api_router()
    sessions = Sessions()

    async def signed_in(x_session: Annotated[str | None, Header()] = None) -> User | None:
        return sessions.user(x_session) if x_session else None

    who = Depends(signed_in)

    async def triggered(request: Request, trigger: Trigger, user: User | None, new_reference: bool) -> Any:
        request.state.counted = True
        labels = trigger.model_dump(exclude={"serial"})
        answer = await station.measure(trigger.serial, new_reference=new_reference, labels=labels, user=user)
        return answer if isinstance(answer, Record) else refuse(answer)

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

    @api.get("/results/{record_id}/jnd.png", response_class=Response)
    def jnd_map(record_id: str) -> Response:
        """The JND map of the worst pattern, while the capture is kept."""
        record = station.store.latest(Filter(id=record_id))
        if record and (picture := station.picture(record)):
            return Response(picture, media_type="image/png")
        return refuse(Refusal(fault="request", error="no capture of this record is kept"), 404)

    return api
