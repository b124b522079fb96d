"""The quality page and its routes, and the pages' languages."""

import base64
import io
import json
import re
import subprocess
import sys
from contextlib import closing
from typing import get_args

import httpx
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from instrument.cli.app import run
from instrument.inspection import inspecting
from instrument.inspection.outcome import Fault
from instrument.inspection.recipe import Measurement
from instrument.measurements.defects.defect import Kind
from instrument.measurements.verdict import Doubt
from instrument.station.interfaces.access import Access
from instrument.station.storage.store import Store
from tests.instrument.station.harness import BLEMISH, running
from tests.instrument.station.interfaces.test_page import TOKEN, browser, page, scan  # noqa: F401
from tests.instrument.station.programs import wait_until
from tests.instrument.station.quality.test_summary import measured
from tests.paths import ROOT

PAGE = ROOT / "instrument/station/interfaces/page"
READS = ("quality", "serials?start=b", "results", "results/0", "results/0/pictures")


def test_every_text_has_its_three_translations():
    source = {path.name: path.read_text(encoding="utf-8") for path in PAGE.iterdir()}
    table = json.loads(source.pop("translations.js").partition("default")[2].rstrip("};\n,") + "}")
    for english, others in table.items():
        places = [sorted(re.findall(r"\{\d\}", text)) for text in (english, *others)]
        assert places == [places[0]] * 4, english
    words = source["words.js"]
    tables = {
        n: dict(re.findall(r'^  "?([\w ]+)"?: "(.+)",$', body, re.M))
        for n, body in re.findall(r"const (MEASUREMENTS|FAULTS|CAUSES) = (.*?)\n}", words, re.S)
    }
    assert tables["MEASUREMENTS"].keys() == set(get_args(Measurement))
    assert tables["FAULTS"].keys() == set(get_args(Fault))
    said = {text for each in tables.values() for text in each.values()}
    said |= {kind.replace("_", " ") for kind in get_args(Kind)}
    for name, text in source.items():
        pattern = r">([^<>]+)<" if name.endswith(".html") else r'\bt\("([^"]+)"'
        said |= {found.strip() for found in re.findall(pattern, text)}
    assert said - table.keys() == {"", "JND", "Cpk", "Ppk"}


def test_a_panels_report_behind_the_token_and_an_error_in_korean(page, tmp_path, calibration_file):  # noqa: F811
    with running(tmp_path, calibration_file, access=Access(token=TOKEN)) as line:
        assert {line.http.get(f"/api/{path}").status_code for path in READS} == {401}
        line.http.headers["Authorization"] = f"Bearer {TOKEN}"
        assert line.http.get("/api/quality", headers={"Origin": "http://127.0.0.1:1"}).status_code == 403
        for query in (
            "lto=1",
            "since=2026-02-01&until=2026-01-01",
            "lot=%00",
            "since=0001-01-01T00:00%2B08:00",
        ):
            assert line.http.get(f"/api/quality?{query}").status_code == 422
        bad = line.ask("MEASURE bad <b>&1")
        wait_until((line.data / "captures" / bad["capture"]).exists)
        (shown,) = line.http.get(f"/api/results/{bad['id']}/pictures").json()["luminance"]
        grey = np.array(Image.open(io.BytesIO(base64.b64decode(shown["png"].partition(",")[2]))))
        darkest = np.argwhere(grey == grey.min()).mean(axis=0)[::-1] / 4
        assert darkest == pytest.approx((BLEMISH.x, BLEMISH.y), abs=1)
        assert shown["black_cd_m2"] / bad["patterns"][0]["luminance_cd_m2"] == pytest.approx(0.88, abs=0.05)

        page.goto(line.url)
        page.fill("#token", TOKEN)
        page.keyboard.press("Enter")
        expect(page.locator("#verdict")).to_have_text("✘ FAIL")
        page.click("#to-quality")
        expect(page.locator("#failed")).to_contain_text("Mura (JND) on grey")
        page.fill("#serial", "bad")
        page.keyboard.press("Enter")
        page.get_by_role("link", name="bad <b>&1").click()
        expect(page.locator("#report .picture img")).to_have_count(2)
        assert page.locator("b").count() == 0

        page.click("#language")
        with page.expect_navigation():
            page.get_by_role("button", name="한국어").click()
        page.click("#to-line")
        expect(page.locator("#translated")).to_contain_text("모델")
        expect(page.locator("#verdict")).to_have_text("준비됨")  # What was searched may have been a scan.
        scan(page, "empty")
        expect(page.locator("#reason")).to_contain_text("켜진 패널이 보이지 않습니다")
        assert "_" not in page.locator("body").inner_text()
        line.bench.camera_plugged = False
        scan(page, "1")
        expect(page.locator("#alert")).to_contain_text("카메라")


def test_an_untrusted_record_names_its_cause(line, monkeypatch):
    monkeypatch.setattr(inspecting, "mask_doubts", lambda _: [Doubt("moire", "it could hide anything")])
    doubted = line.ask("MEASURE 1")
    line.bench.refocus(blur_px=4)
    refused = line.ask("MEASURE 2")
    assert [(each["fault"], each["cause"]) for each in (doubted, refused)] == [
        ("untrusted", "moire"),
        ("untrusted", "focus"),
    ]


def test_the_command_shows_a_shared_database_and_only_reads(postgres, capsys):
    url = postgres.new_database()
    with closing(Store.shared(url)) as store:
        store.migrate()
        store.add([measured(1, 0, 1), measured(1, 1, 1.5, station="s2", attempt=2, retest=True)])
    assert run(["quality", "--database", url, "--host", "0.0.0.0"]) == 2
    assert "give a token" in capsys.readouterr().err
    command = [sys.executable, "-m", "instrument", "quality", "--database", url, "--http-port", "0"]
    with subprocess.Popen([*command, "--token", TOKEN], stdout=subprocess.PIPE, text=True) as server:
        try:
            with httpx.Client(base_url=server.stdout.readline().strip(), trust_env=False, timeout=60) as http:
                assert "quality.js" in http.get("/").text
                assert {http.get(f"/api/{path}").status_code for path in READS} == {401}
                http.headers["Authorization"] = f"Bearer {TOKEN}"
                assert http.get("/api/quality").json()["comparisons"][0]["jnd"]["mean"] == 0.5
                assert {
                    way for path in http.get("/openapi.json").json()["paths"].values() for way in path
                } == {"get"}
        finally:
            server.terminate()
