import jsonschema

from instrument.station.interfaces.access import Access
from tests.instrument.station.harness import running

TOKEN = "sixteen-or-more-letters"


def test_the_api_does_what_its_description_says(line):
    record = line.http.post("/api/measure", json={"serial": "bad"}).json()
    described = line.http.get("/openapi.json").json()
    schema = described["paths"]["/api/measure"]["post"]["responses"]["200"]["content"]["application/json"][
        "schema"
    ]
    jsonschema.validate(record, schema | {"components": described["components"]})
    assert record["verdict"] == "fail"
    assert line.http.get("/api/results", params={"verdict": "fail"}).json() == [record]
    assert line.http.get("/api/results", params={"since": "2999-01-01T00:00Z"}).json() == []
    assert line.http.get(f"/api/results/{record['id']}/jnd.png").content.startswith(b"\x89PNG")
    assert line.http.get("/api/results/none").status_code == 404
    assert line.http.post("/api/recipe", json={"name": "plain"}).json()["recipe"] == "plain"
    for body in (b"{", b"{}", b'{"serial": ""}', b'{"serial": "\\ud800"}', b'{"serial": "a", "recipe": "b"}'):
        refused = line.http.post("/api/measure", content=body, headers={"Content-Type": "application/json"})
        assert (refused.status_code, refused.json()["verdict"]) == (422, "error")


def test_a_filter_is_never_ignored(line):
    for query, cause in (("serail=1", "did you mean 'serial'"), ("verdict=fail&verdict=pass", "twice")):
        refused = line.http.get(f"/api/results?{query}")
        assert (refused.status_code, cause in refused.json()["error"]) == (422, True)


def test_another_site_cannot_trigger_read_or_frame(line):
    trigger = {"serial": "1"}
    assert line.http.post("/api/measure", data=trigger).status_code == 415
    assert (
        line.http.post("/api/measure", json=trigger, headers={"Origin": "http://other.example"}).status_code
        == 403
    )
    assert line.http.post("/api/measure", json=trigger, headers={"Host": "other.example"}).status_code == 403
    assert line.http.get("/api/results", headers={"Host": "other.example"}).status_code == 403
    assert line.http.get("/api/measure?serial=1").status_code == 405
    assert "frame-ancestors 'none'" in line.http.get("/").headers["Content-Security-Policy"]
    assert line.records() == []


def test_every_route_of_the_api_needs_the_token(tmp_path, calibration_file):
    with running(tmp_path, calibration_file, access=Access(token=TOKEN)) as line:
        described = line.http.get("/openapi.json", headers={"Authorization": f"Bearer {TOKEN}"}).json()
        routes = [(method, path) for path, methods in described["paths"].items() for method in methods]
        assert {line.http.request(method, path, json={}).status_code for method, path in routes} == {401}
