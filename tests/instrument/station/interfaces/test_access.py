import pytest

from drivers.errors import InputError
from instrument.station.interfaces.access import Access

TOKEN = "sixteen-or-more-letters"
JSON = {"host": "127.0.0.1:8750", "content-type": "application/json"}


@pytest.mark.parametrize("host", ["0.0.0.0", "", "::", "192.0.2.7", "line-pc"])
@pytest.mark.parametrize(("allow", "token"), [((), None), (["192.0.2.0/24"], None), ((), TOKEN)])
def test_listening_beyond_loopback_needs_both_guards(host, allow, token):
    with pytest.raises(InputError, match="other machines"):
        Access.checked(host, allow, token)


@pytest.mark.parametrize(("allow", "token"), [(["plc"], None), ((), "short"), ((), ""), ((), "é" * 20)])
def test_a_guard_that_would_not_work_is_refused(allow, token):
    with pytest.raises(InputError):
        Access.checked("127.0.0.1", allow, token)


def test_only_listed_addresses_are_admitted():
    access = Access.checked("0.0.0.0", ["192.0.2.0/28,198.51.100.9", "2001:db8::/64"], TOKEN)
    assert all(map(access.admits, ["192.0.2.15", "::ffff:192.0.2.1", "198.51.100.9", "2001:db8::5"]))
    assert not any(map(access.admits, ["192.0.2.16", "198.51.100.90", "127.0.0.1", "", "localhost"]))
    assert [Access().admits(peer) for peer in ("127.0.0.9", "::1", "192.0.2.1")] == [True, True, False]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, None),
        ({"host": "[::1]:80"}, None),
        ({"host": "localhost:1", "origin": "http://localhost:1", "sec-fetch-site": "same-origin"}, None),
        ({"host": "other.example:8750", "origin": "http://other.example:8750"}, 403),
        ({"host": "127.0.0.1.other.example"}, 403),
        ({"host": "[broken"}, 403),
        ({"origin": "http://127.0.0.1:9"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "same-site"}, 403),
        ({"content-type": "text/plain; application/json"}, 415),
        ({"content-length": "99999"}, 413),
        ({"transfer-encoding": "chunked"}, 411),
    ],
)
def test_requests_without_a_token(headers, status):
    objection = Access().http_objection("POST", JSON | headers)
    assert (objection and objection[0]) == status


def test_a_token_admits_any_host_name_but_no_other_site():
    access, named = Access(token=TOKEN), JSON | {"host": "line-pc", "authorization": f"Bearer {TOKEN}"}
    assert access.http_objection("POST", named) is None
    assert access.http_objection("POST", named | {"origin": "http://other.example"})[0] == 403
    for wrong in ("", "Bearer", f"Bearer {TOKEN}x", "Bearer é", f"Basic {TOKEN}"):
        assert access.http_objection("GET", JSON | {"authorization": wrong})[0] == 401
