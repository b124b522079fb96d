"""The report in Chromium."""

import re
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from instrument import Viewing, analyze
from instrument.measurements.verdict import Doubt
from instrument.reports import map_values, write_report
from tests.instrument.reports.samples import TAKEN, VIEWING, blemished
from tests.instrument.station.programs import launch_chromium

MARKUP = '"></script><img src=x onerror=alert(1)><map-values>'


@pytest.fixture(scope="module")
def browser():
    with launch_chromium() as chromium:
        yield chromium


@pytest.fixture(scope="module")
def report():
    image = 120 * blemished((181, 322)) * np.random.default_rng(1).normal(1, 0.003, (181, 322))
    image[150, 40] = 0.5
    mask = np.ones(image.shape, bool)
    mask[:20, 140:180] = False
    doubts = [Doubt("saturation", MARKUP)]
    return analyze(image, VIEWING, mask=mask, limit=2, acquisition=TAKEN, doubts=doubts, source=MARKUP)


@pytest.fixture(scope="module")
def path(report, tmp_path_factory):
    return write_report(report, tmp_path_factory.mktemp("report"))[1]


@contextmanager
def opened(browser, path, **options):
    """No page may ask for anything, or log an error."""
    with browser.new_context(viewport={"width": 1200, "height": 1100}, **options) as context:
        page, asked, errors = context.new_page(), [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(path.as_uri())
        if options.get("java_script_enabled", True):
            page.locator("#tools").wait_for()
        yield page
        assert (asked, errors) == ([path.as_uri()], [])


def on_screen(page, report, x, y, layer="luminance"):
    """Where a pixel's centre is. The stage holds the marks, and covers the whole image at any zoom."""
    box, (height, width) = (
        page.locator(f"[data-layer={layer}] .stage").bounding_box(),
        report.luminance.shape,
    )
    return box["x"] + (x + 0.5) / width * box["width"], box["y"] + (y + 0.5) / height * box["height"]


def reading(page):
    text = page.locator("#readout").inner_text()
    x, y, luminance, jnd = re.match(r"x (\d+), y (\d+).*? · (\S+) cd/m².* · (\S+) JND", text).groups()
    return int(x), int(y), float(luminance), float(jnd)


def darkest_drawn(page):
    """The place of the lowest colour on the luminance map, as shares of its width and height."""
    return page.locator("[data-layer=luminance] canvas").evaluate(
        """async (canvas) => {
            await new Promise(requestAnimationFrame);
            const { width, height } = canvas, places = [];
            const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
            for (let i = 0; i < width * height; i++)
                if (data[4 * i + 3] && data[4 * i + 1] < 4)
                    places.push([(i % width) / width, i / width / height]);
            return places;
        }"""
    )


def test_values_zoom_pan_and_defects_with_a_mouse(browser, report, path):
    with opened(browser, path) as page:
        for x, y in [(40, 150), (225, 54), (0, 0), (321, 180), (100, 77)]:
            page.mouse.move(*on_screen(page, report, x, y, "jnd"))
            *place, luminance, jnd = reading(page)
            assert place == [x, y]
            assert luminance == pytest.approx(report.luminance[y, x], rel=1e-3)
            assert jnd == pytest.approx(report.jnd_map[y, x], abs=0.01)
        page.mouse.move(*on_screen(page, report, 160, 5))
        expect(page.locator("#readout")).to_contain_text("masked")

        x, y = on_screen(page, report, 100, 77)
        page.mouse.click(x, y)
        page.mouse.wheel(0, -200)
        expect(page.locator("#zoom")).to_have_text("2.0×")
        assert on_screen(page, report, 100, 77) == pytest.approx((x, y), abs=1.5)
        before = on_screen(page, report, 100, 77, "jnd")
        page.mouse.down()
        page.mouse.move(x - 30, y - 20)
        page.mouse.up()
        assert np.subtract(on_screen(page, report, 100, 77, "jnd"), before) == pytest.approx(
            (-30, -20), abs=1
        )

        dead = [round(defect.x_px) for defect in report.defects].index(40)
        page.locator("tr[data-defect]").nth(dead).click()
        assert reading(page)[:3] == (40, 150, 0.5)
        expect(page.locator("[data-layer=jnd] .cursor")).to_be_in_viewport()
        assert page.locator("#zoom").inner_text() != "1.0×"


def test_profiles_by_mouse_keyboard_and_touch(browser, report, path):
    with opened(browser, path, has_touch=True) as page:
        page.get_by_text("Draw a profile").click()
        page.mouse.move(*on_screen(page, report, 10, 150))
        page.mouse.down()
        page.mouse.move(*on_screen(page, report, 110, 150))
        page.mouse.up()
        chart = page.locator("[data-profile=luminance]")
        expect(chart).to_contain_text("30.0 mm")
        heights = [float(y) for y in re.findall(r" ([\d.]+)", chart.locator(".curve").get_attribute("d"))]
        assert np.corrcoef(heights, report.luminance[150, 10:111])[0, 1] < -0.9999

        for key in ["0", "+", "Enter", "Shift+ArrowUp", "Shift+ArrowLeft", "Enter", "ArrowDown"]:
            page.keyboard.press(key)
        expect(page.locator("#profile-title")).to_have_text("Profile from x 110, y 150 to x 109, y 149")
        expect(page.locator("#zoom")).to_have_text("2.0×")

        page.get_by_text("Draw a profile").tap()
        page.get_by_role("button", name="Reset").tap()
        x, y = on_screen(page, report, 160, 90)
        touch = page.context.new_cdp_session(page)
        for kind, apart in [("touchStart", 20), ("touchMove", 40), ("touchMove", 60)]:
            fingers = [{"x": x - apart, "y": y, "id": 0}, {"x": x + apart, "y": y, "id": 1}]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        expect(page.locator("#zoom")).to_have_text("3.0×")


def test_a_reduced_image_keeps_one_pixel_and_its_stated_precision(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(map_values, "_MOST_BLOCKS", 20_000)
    image = np.random.default_rng(2).normal(100, 0.1, (200, 1501))
    image[101, 702] = 97
    report = analyze(image, Viewing.from_pitch(0.1, 500))
    assert not report.defects
    with opened(browser, write_report(report, tmp_path)[1]) as page:
        assert darkest_drawn(page) == [pytest.approx([702 / 1501, 101 / 200], abs=0.01)]
        stated = re.search(r"4 × 4 pixels.*more than (\S+) cd", page.locator("#precision").inner_text())
        assert float(stated[1]) < 0.6
        page.mouse.click(*on_screen(page, report, 702, 101))
        for _ in range(4):
            page.keyboard.press("+")
        page.mouse.move(*on_screen(page, report, 702, 101))
        assert reading(page)[:3] == (702, 101, 97)
        page.mouse.move(*on_screen(page, report, 710, 98))
        _, _, luminance, jnd = reading(page)
        expect(page.locator("#readout")).to_contain_text("mean of 4 × 4")
        assert luminance == pytest.approx(image[96:100, 708:712].mean(), rel=1e-3)
        assert jnd == pytest.approx(report.jnd_map[96:100, 708:712].max(), abs=0.01)
    blocks = image[:, :1500].reshape(50, 4, 375, 4)
    departures = np.abs(blocks - blocks.mean((1, 3), keepdims=True)).max((1, 3))
    assert np.sort(departures, None)[-10] <= float(stated[1])


def test_the_slider_leaves_the_verdict_and_users_text_alone(browser, report, tmp_path):
    report = replace(report, limit=50.0)
    with opened(browser, write_report(report, tmp_path)[1]) as page:
        said = page.locator("#distance-reading")
        expect(said).to_contain_text(f"Measured from 500 mm: {report.jnd:.2f} ±")
        page.locator("#distance").press("End")
        far = analyze(report.luminance, Viewing.from_pitch(0.3, 1500), mask=report.mask)
        expect(said).to_contain_text(f"Predicted from 1.5 m: {far.jnd:.2f} ±")
        expect(said).to_contain_text(f"no verdict: {MARKUP}")
        expect(page.locator(".verdict strong")).to_have_text("! ERROR")
        assert page.locator("script").count() == 2


def test_paper_shows_the_same_whole_page_with_or_without_script(browser, report, path):
    with opened(browser, path, java_script_enabled=False) as page:
        expect(page.locator("#tools")).to_be_hidden()
        expect(page.locator("#distances .measured")).to_contain_text("FAIL")
        page.emulate_media(media="print")
        text, peak = page.locator("main").inner_text(), page.locator(".peak").bounding_box()
    with opened(browser, path) as page:
        page.get_by_label("Zoom in").click()
        page.locator("[data-layer=jnd] .map").press("Enter")
        page.locator("#distance").press("End")
        page.evaluate("scrollTo(0, 0)")
        page.emulate_media(media="print")
        assert page.locator("main").inner_text().split() == text.split()
        assert page.locator(".peak").bounding_box() == pytest.approx(peak, abs=1)
        expect(page.get_by_alt_text("JND map")).to_be_visible()
        assert page.pdf().startswith(b"%PDF")
