"""What every display promises, judged by what is really shown. Then what only the browser can get wrong."""

import http.client
import io
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image

from calibration.geometry.target import Target
from drivers import DeviceError, InputError, Panel
from drivers.displays import prompt
from drivers.displays.browser import BrowserDisplay
from drivers.displays.command import CommandDisplay
from drivers.displays.window import WindowDisplay
from drivers.rigfile.opening import single_device
from instrument.cli.app import run
from tests.drivers.displays import test_window
from tests.instrument.station.programs import launch_chromium

desktop, no_desktop = test_window.desktop, test_window.no_desktop
PANEL = Panel(336, 210, 0.25)  # Whole CSS pixels at each ratio.
GREY = np.full((210, 336, 3), 0.5)
TOKEN = "sixteen or more & more"


def rgb(source):
    return np.asarray(Image.open(io.BytesIO(source) if isinstance(source, bytes) else source).convert("RGB"))


@pytest.fixture(scope="module")
def chromium():
    with launch_chromium() as browser:
        yield browser


@pytest.fixture
def open_page(chromium):
    def opened(url, ratio=1, **options):
        viewport = {"width": round(336 / ratio), "height": round(210 / ratio)}
        page = chromium.new_context(viewport=viewport, device_scale_factor=ratio, **options).new_page()
        page.goto(url)
        return page

    yield opened
    for context in chromium.contexts:
        context.close()


@pytest.fixture
def browser_display():
    with closing(BrowserDisplay("0", PANEL, settle_s=0, timeout_s=30)) as display:
        yield display


@pytest.fixture(params=["command", "prompt", "window", 1, 2, 2.625])
def watched(request, tmp_path, monkeypatch):
    """A display, and a function that gives what it shows."""
    shown = tmp_path / "shown.png"
    if request.param == "window":
        look = request.getfixturevalue("desktop").screenshot
        display = WindowDisplay(1, test_window.PANEL, settle_s=0.1)
    elif request.param == "command":
        (tmp_path / "show.py").write_text("import shutil, sys; shutil.copy(sys.argv[1], 'shown.png')")
        display = CommandDisplay(f'"{sys.executable}" -I -S show.py', PANEL, tmp_path, settle_s=0)
        look = lambda: rgb(shown)  # noqa: E731
    elif request.param == "prompt":
        monkeypatch.setattr(
            prompt, "ask", lambda text: shutil.copy(text[5:].split(" on the whole")[0], shown)
        )
        display, look = prompt.PromptDisplay(PANEL, settle_s=0), lambda: rgb(shown)
    else:
        open_page = request.getfixturevalue("open_page")
        display = BrowserDisplay("0", PANEL, token=TOKEN, settle_s=0, timeout_s=30)
        page = open_page(display.url, request.param)
        look = lambda: rgb(page.screenshot())  # noqa: E731
    with closing(display):
        yield display, look


def test_patterns_are_shown_pixel_for_pixel_and_bad_ones_refused(watched):
    display, look = watched
    for seed in range(2):
        levels = np.random.default_rng(seed).integers(
            0, 256, (display.panel.height_px, display.panel.width_px, 3)
        )
        display.show(levels / 255)
        np.testing.assert_array_equal(look(), levels)
    for bad in (levels[1:] / 255, levels, levels * np.nan):
        with pytest.raises(InputError):
            display.show(bad)
    np.testing.assert_array_equal(look(), levels)
    display.close()


def zoom(page):
    page.context.new_cdp_session(page).send("Emulation.setPageScaleFactor", {"pageScaleFactor": 2})


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda page: page.goto("about:blank"), "was closed"),
        (
            lambda page: page.set_viewport_size({"width": 335, "height": 210}),
            "335 x 210 pixels, not 336 x 210",
        ),
        (zoom, "zoomed"),
        (lambda page: page.context.new_page().goto(page.url), "more than once"),
    ],
)
def test_a_spoiled_page_is_named(browser_display, open_page, spoil, cause):
    page = open_page(browser_display.url)
    browser_display.show(GREY)
    spoil(page)
    with pytest.raises(DeviceError, match=cause):
        for _ in range(20):
            browser_display.show(GREY)


def test_the_first_pattern_waits_for_the_page_which_asks_to_stay_awake(browser_display, open_page):
    page = open_page("about:blank")
    page.add_init_script(
        "navigator.wakeLock.request = async kind => (window.asked = kind, {released: false})"
    )
    with ThreadPoolExecutor(1) as pool:
        showing = pool.submit(browser_display.show, GREY)
        page.goto(browser_display.url)
        showing.result()
    assert page.evaluate("window.asked") == "screen"


def test_only_loopback_is_served_without_a_token(tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text("[display]\ndevice='browser:0'\nwidth_px=336\nheight_px=210\npitch_mm=1\ntimeout_s=0.1")
    with (
        single_device("display", None, rig) as display,
        pytest.raises(DeviceError, match=r"127\.0\.0\.1.*not open"),
    ):
        display.show(GREY)
    with pytest.raises(InputError, match="token"):
        BrowserDisplay("0.0.0.0:0", PANEL)
    for token, headers, status in ((None, {}, 200), (TOKEN, {}, 403), (None, {"Origin": "null"}, 403)):
        with closing(BrowserDisplay("0", PANEL, token=token)) as display:
            client = http.client.HTTPConnection(urlsplit(display.url).netloc)
            client.request("GET", "/", headers=headers)
            with client.getresponse() as response:
                assert response.status == status


def test_the_offline_page_steps_by_key_click_and_touch(tmp_path, open_page):
    assert run(["patterns", "--size", "336x210", "--levels", "128,32", "--out", str(tmp_path)]) == 0
    dots = Target.on(PANEL).image() * 255
    np.testing.assert_array_equal(rgb(tmp_path / "06-dots.png"), dots)
    page = open_page((tmp_path / "patterns.html").as_uri(), 2.625, has_touch=True, offline=True)
    for act, name, expected in (
        (lambda: page.keyboard.press("ArrowRight"), "grey 128", 128),
        (lambda: page.touchscreen.tap(5, 5), "dots", dots),
        (lambda: page.mouse.click(120, 5), "grey 128", 128),
    ):
        act()
        page.wait_for_function("name => patterns[index].name == name && note.hidden", arg=name)
        page.wait_for_function("flat => canvas.hidden == flat && note.hidden", arg=name != "dots")
        assert (rgb(page.screenshot()) == expected).all()
    assert page.evaluate("document.fullscreenElement !== null")


@pytest.mark.parametrize("bad", ["--size=big", "--size=9x9", "--size=9000x9000", "--levels=256"])
def test_bad_options_write_nothing(tmp_path, bad):
    assert run(["patterns", bad, "--out", str(tmp_path)]) == 2 and not list(tmp_path.iterdir())
