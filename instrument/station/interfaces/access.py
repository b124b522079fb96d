"""Who may use the station."""

import hmac
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Self
from urllib.parse import urlsplit

from drivers.errors import InputError

MIN_TOKEN_CHARACTERS = 16
MAX_BODY_BYTES = 4096


@dataclass(frozen=True)
class Access:
    """Loopback only, unless a token (for HTTP) and an allow-list (for TCP and Modbus) say otherwise."""

    host: str = "127.0.0.1"
    allowed: tuple[IPv4Network | IPv6Network, ...] = ()
    token: str | None = None

    @classmethod
    def checked(
        cls, host: str, allow: Sequence[str] = (), token: str | None = None, *, http_only: bool = False
    ) -> Self:
        try:
            networks = tuple(ip_network(part.strip(), strict=False) for a in allow for part in a.split(","))
        except ValueError as error:
            raise InputError(f"--allow takes an address or a network with its prefix: {error}") from None
        if token is not None and not (
            len(token) >= MIN_TOKEN_CHARACTERS and all("!" <= character <= "~" for character in token)
        ):
            raise InputError(
                f"the token needs at least {MIN_TOKEN_CHARACTERS} ASCII characters and no space: make one "
                'with python -c "import secrets; print(secrets.token_urlsafe())"'
            )
        if not _is_loopback(host) and not (token and (networks or http_only)):
            more = "" if http_only else " and --allow with the addresses that may use TCP and Modbus"
            raise InputError(
                f"other machines can reach {host or 'every address'}: give a token for HTTP "
                f"(PHOTOMETER_TOKEN){more}"
            )
        return cls(host, networks, token)

    def admits(self, peer: str) -> bool:
        """Whether this address may use the TCP and Modbus ports."""
        if not self.allowed:
            return _is_loopback(peer)
        address = _address(peer)
        return address is not None and any(address in network for network in self.allowed)

    def http_objection(self, method: str, headers: Mapping[str, str]) -> tuple[int, str] | None:
        """The status and reason with which to refuse an API request, if any. Header names are lower case."""
        host = headers.get("host", "")
        if self.token:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(given.encode(), self.token.encode()):
                return 401, "this station needs its token: send the header 'Authorization: Bearer TOKEN'"
        elif not _is_loopback(_host_name(host)):
            # Another site can point its own name at this machine, but cannot hide that name.
            return 403, "without a token the station answers only as localhost or 127.0.0.1"
        own_origins = (None, f"http://{host}", f"https://{host}")
        own_site = headers.get("sec-fetch-site") in (None, "same-origin", "none")
        if headers.get("origin") not in own_origins or not own_site:
            return 403, "a page of another site may not use the station"
        if method in ("GET", "HEAD"):
            return None
        # A form cannot send this type, and a script of another site must ask first.
        if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            return 415, "send JSON, with the header 'Content-Type: application/json'"
        if "transfer-encoding" in headers:
            return 411, "send the body with a Content-Length"
        if int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return 413, f"a request has at most {MAX_BODY_BYTES} bytes"
        return None


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


def _address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"
