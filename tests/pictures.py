"""Makes the manual's pictures from the product: python -m tests.pictures [NAME...]

All panels and records are simulated. The pages are shown in Chromium. rig.svg is a drawing, edited as text.
"""

import io
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import tifffile
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import expect
from scipy.ndimage import gaussian_filter

from calibration import calibrate
from drivers.files.pages.false_colour import jnd_picture
from drivers.simulated import Band, Bench, Cloud, Line, Spot
from instrument import Photometer
from instrument.cli.app import run
from instrument.reports import write_report
from instrument.reports.demura import write_demura_report
from instrument.station.demo import demo_defects, demo_recipes
from tests.benchmarks.station.quality import panels
from tests.instrument.measurements.panels import Canvas, bell, flaw_of_jnd
from tests.instrument.offline.photos.scene import Scene, photograph, spot, write_photos
from tests.instrument.station.harness import running
from tests.instrument.station.programs import launch_chromium
from tests.paths import ROOT

FOLDER = ROOT / "docs" / "pictures"
FLAWS = [Spot(22, 16, 1.2, -0.12), Line(42, 36, 68, 39, 0.5, 0.06), Spot(60, 14, 0.8, 0.07)]


@cache
def calibration():
    return calibrate(Bench(1).rig)


def photometer_with(flaws):
    bench = Bench(1)
    bench.load_panel(flaws)
    return Photometer(bench.rig, calibration())


def as_palette(png):
    return (
        Image.open(io.BytesIO(png))
        .convert("RGB")
        .quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    )


def drawn(figure):
    figure.savefig(png := io.BytesIO(), format="png", dpi=100)
    return png.getvalue()


@contextmanager
def opened(url, width=1040, height=800):
    with launch_chromium() as chromium:
        page = chromium.new_page(viewport={"width": width, "height": height}, locale="en-GB")
        page.goto(url)
        yield page


def top_of(path, headings):
    """The page down to the end of this many sections with a heading."""
    with opened(path.as_uri()) as page:
        page.wait_for_load_state("networkidle")
        cut = page.locator("h2:visible, footer").nth(headings).bounding_box()["y"] - 8
        clip = {"x": 0, "y": 30, "width": 1040, "height": cut - 30}
        return as_palette(page.screenshot(full_page=True, clip=clip))


def gallery(_):
    """At true contrast on a display of gamma 2.2. Each tile is 6° wide."""
    canvas = Canvas(150, 180, ppd=30)
    mottle = gaussian_filter(np.random.default_rng(0).standard_normal(canvas.shape), 2, mode="wrap")
    shapes = {
        "spot": -canvas.blob(0.2),
        "line": canvas.stroke(4, 0.07, 0.3),
        "band": -bell(canvas.x, 0.3),
        "cloud": -canvas.blob(0.85),
        "edge_leak": bell(canvas.x, 0.9) * np.exp((canvas.y - canvas.y.max()) / 0.6),
        "grain": mottle / abs(mottle).max(),
    }
    # One 8-bit step is about 1 JND, so the tiles are dithered.
    pair = np.array([[0, 2], [3, 1]])
    dither = np.tile(
        (np.kron(np.ones((2, 2)), 4 * pair) + np.kron(pair, np.ones((2, 2))) + 0.5) / 16, (40, 45)
    )
    figure = Figure((11.8, 5.1), dpi=100)
    for column, (kind, shape) in enumerate(shapes.items()):
        left = 66 + 186 * column
        figure.text((left + 90) / 1180, 0.95, kind, ha="center", size=15)
        for row, jnd in enumerate((1, 2, 4)):
            bottom = 320 - 156 * row
            contrast = flaw_of_jnd(canvas, kind, shape, jnd).contrast
            levels = np.floor(180 * (1 + contrast) ** (1 / 2.2) + dither[:150]).astype(np.uint8)
            figure.figimage(np.dstack([levels] * 3), left, bottom)
            if column == 0:
                figure.text(0.002, (bottom + 70) / 510, f"{jnd} JND", size=14)
    return Image.open(io.BytesIO(drawn(figure))).convert("L")


def report(work):
    write_report(photometer_with(FLAWS).measure(limit=2), work)
    return top_of(work / "report.html", 1)


def certificate(work):
    calibration().write_certificate(work / "certificate.html")
    return top_of(work / "certificate.html", 2)


def demura(work):
    photometer = photometer_with([Cloud(28, 22, 4, 0.1), Spot(58, 33, 1.5, -0.1), Band(66, 2, 0.04)])
    write_demura_report(photometer.demura(levels=[64], distance_mm=300, verify=True), work, {})
    return top_of(work / "demura.html", 2)


def flicker(work):
    time_s = np.arange(20_000) / 20_000
    pulses = gaussian_filter((np.arange(20_000) % 80 < 48).astype(float), 1.5, mode="wrap")
    light = (0.4 + pulses) * (1 + 0.02 * np.sin(2 * np.pi * 30 * time_s))
    light += np.random.default_rng(0).normal(0, 0.003, light.shape)
    trace = work / "trace.csv"
    np.savetxt(trace, np.c_[time_s, light], delimiter=",", header="time_s,light", comments="")
    sight = "--dark 0 --luminance-cd-m2 120 --panel-mm 344x194 --distance-mm 500"
    assert run(["flicker", str(trace), *sight.split(), "--out", str(work)]) == 0
    return top_of(work / "flicker.html", 1)


def photos(work):
    """Five hand-held photos, with dust and moiré, above what is measured from them."""
    scene = Scene(flaw=spot(-0.09, 120, 80, 6))
    write_photos(work / "photos", scene)
    sight = "--panel-mm 344x194 --distance-mm 1000 --export"
    assert run(["photos", str(work / "photos"), *sight.split(), "--out", str(work)]) == 0
    figure = Figure((10, 4.8), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=(1, 2))
    for index, axes in enumerate(above.subplots(1, 5)):
        green = photograph(scene, 0, index)[0][::2, 1::2]
        axes.imshow(green, cmap="gray", vmin=0, vmax=1.1 * np.percentile(green, 99))
        axes.set_title(f"Photo {index + 1}")
    left, right = below.subplots(1, 2)
    luminance = tifffile.imread(next(work.glob("*luminance.tif")))
    left.imshow(luminance / np.nanmedian(luminance), cmap="gray", vmin=0.7, vmax=1.15)
    left.set_title("The screen alone, with its contrast stretched")
    right.imshow(
        Image.open(
            io.BytesIO(jnd_picture(np.nan_to_num(tifffile.imread(next(work.glob("*jnd.tif"))))))
        ).convert("RGB")
    )
    right.set_title("JND map: blue is under 1 JND")
    for axes in figure.axes:
        axes.set_axis_off()
    return as_palette(drawn(figure))


@contextmanager
def station(work):
    calibration().save(work / "camera.cal")
    recipe = (demo_recipes(work) / "demo.toml").read_text(encoding="utf-8")
    with running(work, work / "camera.cal", [recipe.split("[golden]")[0]]) as line:
        yield line


def operator(work):
    with station(work) as line:
        for serial in (f"SN-{number}" for number in (1, 2, 3, 4, 5, 7, 8, 9)):
            line.defects[serial] = demo_defects(serial)
            line.ask(f"MEASURE {serial}")
        with opened(line.url, 1280, 760) as page:
            expect(page.locator("#map img")).to_have_js_property("naturalWidth", 320, timeout=60_000)
            return as_palette(page.screenshot(full_page=True))


def quality(work):
    with station(work) as line:
        line.station.store.add(list(panels(1500)))
        with opened(f"{line.url}/quality.html", 1280, 760) as page:
            page.get_by_role("button", name="All time").click()
            page.locator("#control circle").first.wait_for()
            chart = page.locator("#control-note").bounding_box()
            clip = {"x": 0, "y": 0, "width": 1280, "height": chart["y"] + chart["height"] + 24}
            return as_palette(page.screenshot(full_page=True, clip=clip))


PICTURES = {
    make.__name__: make for make in (gallery, report, certificate, demura, flicker, photos, operator, quality)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as work:
            PICTURES[name](Path(work)).save(path := FOLDER / f"{name}.png", optimize=True)
        print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB", flush=True)
