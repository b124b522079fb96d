"""The routes that only read records: a station has them, and so has `photometer quality`."""

import asyncio
import socket
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, Query

from drivers.errors import InputError
from instrument.measurements.verdict import Verdict
from instrument.station.interfaces.access import Access
from instrument.station.interfaces.guarded import api_router, guarded_app, http_server, only_filters, refuse
from instrument.station.quality.pictures import Pictures, kept_pictures
from instrument.station.quality.summary import Summary, summarize
from instrument.station.record import Record, Refusal, StationError
from instrument.station.storage.captures import kept_file
from instrument.station.storage.counted import in_utc
from instrument.station.storage.store import Filter, Store
from instrument.station.storage.tallies import Scope

_FILTERS = ("serial", "verdict", "since", "until", "last", "lot", "work_order", "operator", "fixture")
_SCOPE = ("since", "until", "station", "recipe", "lot", "limit")
_YEARS = range(1900, 9000)


def review_api(store: Store) -> APIRouter:
    api = api_router()

    @api.get("/results", dependencies=[Depends(only_filters(_FILTERS))])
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
        return list(store.find(wanted, newest_first=True, most=last))

    @api.get("/results/{record_id}", response_model=Record)
    def result(record_id: str) -> Any:
        """One record."""
        record = store.latest(Filter(id=record_id))
        return record or refuse(Refusal(fault="request", error="there is no such record"), 404)

    @api.get("/results/{record_id}/pictures", response_model=Pictures)
    def pictures(record_id: str) -> Any:
        """Each pattern's luminance and the worst one's JND map, while the capture is kept."""
        record = store.latest(Filter(id=record_id))
        if not (record and store.folder and (path := kept_file(store.folder, record))):
            return refuse(Refusal(fault="request", error="no capture of this record is kept here"), 404)
        try:
            return kept_pictures(path)
        except InputError as error:
            raise StationError("storage", str(error)) from error

    @api.get("/serials", dependencies=[Depends(only_filters(["start"]))])
    def serials(start: Annotated[str, Query(min_length=1)]) -> list[str]:
        """The first 50 serial numbers that start with this text."""
        return store.serials(start, 50)

    @api.get("/quality", dependencies=[Depends(only_filters(_SCOPE))])
    def quality(
        since: datetime | None = None,
        until: datetime | None = None,
        station: str | None = None,
        recipe: str | None = None,
        lot: str | None = None,
        limit: str | None = None,
    ) -> Summary:
        """Yield, failed limits, a control chart, the defect map, and how stations compare."""
        if any(time and time.year not in _YEARS for time in (since, until)):
            raise StationError("request", "the period is out of range: give each year with its four digits")
        if since and until and in_utc(since) >= in_utc(until):
            raise StationError("request", "the period ends before it starts: exchange its two times")
        return summarize(store, Scope(since, until, station, recipe, lot), limit)

    return api


def review_app(store: Store, access: Access) -> FastAPI:
    app = guarded_app("spatial-photometer quality", "quality.html", access)
    app.include_router(review_api(store))
    return app


def serve(store: Store, access: Access, listener: socket.socket) -> None:
    """Until SIGTERM or Ctrl-C."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(http_server(review_app(store, access)).serve([listener]))
