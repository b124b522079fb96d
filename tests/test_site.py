"""The manual builds as a site that is searched from a file, with no network."""

import subprocess
import sys

import pytest

from tests.instrument.station.programs import launch_chromium
from tests.paths import ROOT
from tests.test_public_api import public_names


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("mkdocstrings")
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-d", folder], check=True, cwd=ROOT)
    return folder


def test_the_api_reference_has_every_public_name(site):
    page = (site / "api.html").read_text(encoding="utf-8")
    assert [name for name in public_names() if f'id="{name}"' not in page] == []


def test_search_works_from_a_file_and_nothing_is_fetched(site):
    with launch_chromium() as chromium:
        page, asked = chromium.new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((site / "index.html").as_uri())
        page.get_by_role("textbox", name="Search").press_sequentially("gamescope")
        page.locator(".md-search-result__link[href*='demura.html']").first.click(timeout=120_000)
        page.wait_for_url("**/demura.html*")
    assert asked and all(url.startswith(("file:", "data:")) for url in asked)
