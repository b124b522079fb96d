"""What every HTTP server here shares: the access rules, the pages' files, and refusals."""

from collections.abc import Awaitable, Callable, Sequence
from importlib.resources import files

import uvicorn
from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer

from drivers.errors import suggestion
from drivers.files.pages.false_colour import JND_TICKS, scale_picture
from drivers.version import software_version
from instrument.station.interfaces.access import Access
from instrument.station.record import Refusal, StationError

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_HTTP_STATUS = {"request": 422, "recipe": 422, "busy": 409, "retest": 409, "account": 403}
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


def guarded_app(
    title: str, home: str, access: Access, answered: Callable[[Request, Response], None] | None = None
) -> FastAPI:
    """`home` is the page at "/". Any route that is added to the app is under the access rules."""
    # FastAPI's documentation pages load scripts from the internet.
    app = FastAPI(title=title, version=software_version(), docs_url=None, redoc_url=None)
    page = _page(home)

    @app.middleware("http")
    async def guard(request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
        response: Response
        if request.method in ("GET", "HEAD") and (asset := page.get(request.scope["path"])):
            response = Response(asset[0], media_type=asset[1])
        elif objection := access.http_objection(request.method, request.headers):
            request.state.refusal = Refusal(fault="request", error=objection[1])
            response = refuse(request.state.refusal, objection[0])
            request.state.counted = objection[0] == 403  # Another site's page is no trigger of this line.
        else:
            response = await proceed(request)
        if answered:
            answered(request, response)
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(StationError)
    def cannot(request: Request, error: StationError) -> Response:
        request.state.refusal = error.refusal()
        return refuse(error.refusal())

    @app.exception_handler(RequestValidationError)
    def malformed(request: Request, error: RequestValidationError) -> Response:
        problems = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
        request.state.refusal = Refusal(
            fault="request", error="; ".join(problems).encode(errors="replace").decode()
        )
        return refuse(request.state.refusal)

    return app


def api_router() -> APIRouter:
    return APIRouter(
        prefix="/api",
        dependencies=[Depends(HTTPBearer(auto_error=False))],  # for the description; `guard` enforces it
        responses={"4XX": {"model": Refusal}, 503: {"model": Refusal}},
    )


def http_server(app: FastAPI) -> uvicorn.Server:
    config = uvicorn.Config(
        app,
        log_config=None,
        log_level="error",
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )
    return uvicorn.Server(config)


def only_filters(known: Sequence[str]) -> Callable[[Request], None]:
    """If a filter were ignored, other panels' records would answer the question."""

    def check(request: Request) -> None:
        for name in request.query_params:
            if name not in known:
                raise StationError("request", f"there is no filter {name!r}: {suggestion(name, known)}")
            if len(request.query_params.getlist(name)) > 1:
                raise StationError("request", f"the filter {name!r} is given twice: give it once")
            if "\0" in request.query_params[name]:
                raise StationError("request", f"the filter {name!r} has a control character: remove it")

    return check


def refuse(refusal: Refusal, status: int | None = None) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return JSONResponse(refusal.model_dump(), status or _HTTP_STATUS.get(refusal.fault, 503), headers)


def _page(home: str) -> dict[str, tuple[bytes, str]]:
    """Content and type by path. These hold no data, so they need no token."""
    ticks = "".join(f"<span>{tick:g}</span>" for tick in JND_TICKS).encode()
    page = {"/jnd-scale.png": (scale_picture("jnd"), "image/png")}
    for file in (files("instrument.station.interfaces") / "page").iterdir():
        if media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]):
            page[f"/{file.name}"] = file.read_bytes().replace(b"<!-- ticks -->", ticks), media_type
    return page | {"/": page[f"/{home}"]}
