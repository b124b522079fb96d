"""A web page as the display: a phone, tablet or television opens a local address and draws each pattern."""

import ipaddress
import json
import re
import secrets
import socket
import socketserver
import sys
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qs, quote, urlsplit

from numpy.typing import NDArray
from pydantic import BaseModel, Field, ValidationError

from drivers.displays.patterns import SETTLE_S, as_png, drive_levels
from drivers.errors import DeviceError, InputError
from drivers.files.pages.shell import render_page
from drivers.interfaces import Panel

DEFAULT_PORT = 8770
_SHORTEST_TOKEN = 16
_POLL_S = 1.0
"""A page's request is held this long, so a live page is heard at least this often."""
_SILENT_S = 5.0
"""A page that is not heard for this long has gone."""
_MAX_STATE_BYTES = 2000


class _State(BaseModel):
    """What a page says of itself."""

    page: str
    sent: int
    drawn: str
    problem: str = Field(pattern=r"^[ -~]*$")
    awake: bool


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class BrowserDisplay:
    """Serves the page at `address`: "", "PORT" or "HOST:PORT". Any host but loopback needs a `token`.

    `timeout_s` is the longest wait for a pattern, which includes a person opening the page.
    """

    def __init__(
        self,
        address: str,
        panel: Panel,
        *,
        token: str | None = None,
        settle_s: float = SETTLE_S,
        timeout_s: float = 120.0,
    ) -> None:
        form = re.fullmatch(r"(?:([\w.-]+):)?([0-9]{1,5})", address or str(DEFAULT_PORT), re.ASCII)
        if not form or int(form[2]) > 65535:
            raise InputError(
                f"write the display as browser, browser:PORT or browser:HOST:PORT, not {address!r}"
            )
        host = form[1] or "127.0.0.1"
        if (token is not None or not _is_loopback(host)) and len(token or "") < _SHORTEST_TOKEN:
            raise InputError(
                f"the browser display on {host} needs a token of {_SHORTEST_TOKEN} or more characters: "
                "set token under [display]"
            )
        self.panel, self.timeout_s, self.token = panel, timeout_s, token
        self._settle_s = settle_s
        self._changed = threading.Condition()
        self._pages: dict[str, tuple[_State, float]] = {}
        self.pattern = "", b""
        """The name and the PNG of the latest pattern."""
        self._confirmed = False
        try:
            self._server = _Server((host, int(form[2])), _Handler)
        except OSError as error:
            raise DeviceError(
                f"the browser display cannot listen on {host}:{form[2]} ({error.strerror}): "
                "use an address of this computer and a free port"
            ) from None
        self._server.display = self
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        shown = socket.gethostname() if host == "0.0.0.0" else host
        self._site = f"http://{shown}:{self._server.server_address[1]}/"
        self.url = self._site + (f"?token={quote(token, safe='')}" if token else "")
        print(f"Open {self.url} on the panel, and tap the page for full screen.", file=sys.stderr)

    def show(self, image: NDArray[Any]) -> None:
        png = as_png(drive_levels(image, self.panel))
        deadline = time.monotonic() + self.timeout_s
        with self._changed:
            self.pattern = secrets.token_hex(8), png
            self._changed.notify_all()
            while fault := self._fault():
                # Until a pattern has been drawn, a person may still be arranging the page.
                if time.monotonic() > deadline or (self._confirmed and self._fault(drawn=False)):
                    raise self._failure(fault)
                self._changed.wait(0.1)
            if not self._confirmed and not self._live()[0].awake:
                print(
                    "warning: the page cannot keep its screen awake: turn off its time-out", file=sys.stderr
                )
            self._confirmed = True
        time.sleep(self._settle_s)
        with self._changed:
            if fault := self._fault():
                raise self._failure(fault)

    def _failure(self, fault: str) -> DeviceError:
        self._confirmed = False
        return DeviceError(f"the pattern page at {self._site} {fault}")

    def _live(self) -> list[_State]:
        since = time.monotonic() - _SILENT_S
        return [state for state, heard in self._pages.values() if heard > since and state.problem != "closed"]

    def _fault(self, *, drawn: bool = True) -> str:
        if not (live := self._live()):
            return (
                "was closed, or its screen went off: open it again" if self._pages else "is not open: open it"
            )
        if len(live) > 1:
            return "is open more than once, so the wrong screen could answer: close the others"
        late = drawn and live[0].drawn != self.pattern[0]
        return live[0].problem or ("did not draw the pattern in time: load it again" if late else "")

    def hear(self, state: _State) -> dict[str, Any]:
        """Note a page's state, and answer once there is something new for it to draw."""
        with self._changed:
            now = time.monotonic()
            self._pages = {key: last for key, last in self._pages.items() if last[1] > now - _SILENT_S}
            # Requests can overtake each other.
            if state.page not in self._pages or self._pages[state.page][0].sent < state.sent:
                self._pages[state.page] = state, now
            self._changed.notify_all()
            self._changed.wait_for(lambda: self.pattern[0] not in ("", state.drawn), _POLL_S)
            return {"pattern": self.pattern[0], "width": self.panel.width_px, "height": self.panel.height_px}

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # There it would let two programs share the port.
    display: BrowserDisplay


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def handle(self) -> None:
        with suppress(OSError, ValueError):  # A page that goes away is noticed by its silence.
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """Addresses hold the token, so nothing is logged."""

    def _admitted(self) -> bool:
        host = self.headers.get("Host", "")
        if token := self.server.display.token:
            given = parse_qs(urlsplit(self.path).query).get("token", [""])[0]
            admitted = secrets.compare_digest(given.encode(), token.encode())
        else:
            # Another site open in this computer's browser must not confirm patterns.
            own = self.headers.get("Origin", f"http://{host}") == f"http://{host}"
            admitted = own and _is_loopback(host.partition(":")[0])
        if not admitted:
            self.send_error(403, "Open the whole address that the photometer printed")
        return admitted

    def _send(self, content: bytes, media_type: str) -> None:
        self.send_response(200)
        self.send_header("Content-Type", media_type)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Frame-Options", "DENY")
        self.end_headers()
        self.wfile.write(content)

    def do_GET(self) -> None:
        if not self._admitted():
            return
        panel, (name, png) = self.server.display.panel, self.server.display.pattern
        path = urlsplit(self.path).path
        if path == "/":
            page = render_page(
                "drivers.displays", "driven.html", width=panel.width_px, height=panel.height_px
            )
            self._send(page.encode(), "text/html; charset=utf-8")
        elif path == f"/pattern/{name}":
            self._send(png, "image/png")
        else:
            self.send_error(404)

    def do_POST(self) -> None:
        length = min(abs(int(self.headers.get("Content-Length", 0))), _MAX_STATE_BYTES)
        body = self.rfile.read(length)
        if not self._admitted():
            return
        try:
            state = _State.model_validate_json(body)
        except ValidationError:
            self.send_error(400)
        else:
            self._send(json.dumps(self.server.display.hear(state)).encode(), "application/json")
