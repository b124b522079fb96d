import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from drivers.files.images.reading import read_image
from drivers.files.pages.false_colour import jnd_picture
from instrument import Viewing, analyze, compare
from instrument.reports import read_report, write_report, write_sweep
from instrument.reports.results import PairReport
from instrument.reports.views import close_up, pins
from tests.instrument.reports.samples import VIEWING, blemished, measured


@pytest.fixture(scope="module")
def report():
    return measured(255, limit=2)


def page_of(result, folder):
    return write_report(result, folder)[1].read_text(encoding="utf-8")


def words(page):
    return " ".join(re.sub(r"(?s)<style.*</style>|<script.*</script>|<[^>]*>", " ", page).split())


def colours(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGBA")).astype(int)


def test_the_page_stands_alone_and_tells_the_result(report, tmp_path):
    page = page_of(report, tmp_path)
    assert set(re.findall(r'(?:src|href)="(\w*)', page)) == {"data"}
    for phrase in (
        "✕ FAIL",
        f"{report.jnd:.2f} ±",
        "Dark spot",
        "no longer visible beyond",
        "No class is stated",
        "cd/m²",
    ):
        assert phrase in words(page)
    assert read_report(tmp_path / "report.json").defects == report.defects


def test_relative_luminance_has_no_unit_and_users_text_stays_text(tmp_path):
    text = "<b>{{ 7*7 }}"
    report = analyze(blemished(), Viewing(30), absolute=False, source=f"/lab/{text}", warnings=[text])
    paths = write_report(report, tmp_path / "out", stem="../x")
    assert {path.parent for path in paths} == {tmp_path / "out"}
    page = paths[1].read_text(encoding="utf-8")
    assert page.count("&lt;b&gt;{{ 7*7 }}") == 2
    assert "cd/m" not in page
    assert "/lab/" not in words(page)


def test_a_huge_noisy_image_with_many_defects_makes_a_small_page(report, tmp_path):
    noise = np.random.default_rng(0).random((2300, 2400), np.float32)
    huge = replace(
        report, luminance=1 + noise, jnd_map=30 * noise, defects=report.defects * 50, acquisition=None
    )
    assert len(page_of(huge, tmp_path)) < 5e6


def test_the_jnd_scale_is_fixed_and_turns_warm_at_one():
    values = np.array([[0, 0.98, 1.02, 4, 500]])
    red, _, blue, _ = colours(jnd_picture(values))[0].T
    assert list(red > blue)[:4] == [False, False, True, True]
    assert (colours(jnd_picture(values[:, :4])) == colours(jnd_picture(values))[:, :4]).all()


def test_shrinking_keeps_a_single_high_pixel_and_the_mask(report):
    jnd_map, mask = np.zeros((10, 5000)), np.ones((10, 5000), bool)
    jnd_map[7, 4003], mask[:, :1000] = 4, False
    picture = colours(jnd_picture(jnd_map, mask))
    assert (picture[1, 800] == colours(jnd_picture(np.array([[4]])))[0, 0]).all()
    assert (picture[..., 3] == 0).mean() == 0.2


def test_a_close_up_is_square_to_the_eye_and_centred_on_its_defect():
    report = analyze(blemished(), Viewing((40, 20)))
    view = close_up(report, report.defects[0])
    left, top, width, height = view.window
    assert (left + width / 2, top + height / 2, view.aspect) == pytest.approx((224, 54, 1), rel=0.04)


def test_the_numbers_of_neighbours_do_not_cover_each_other(report):
    places = np.array(pins(report, report.defects[:1] * 5))
    apart = np.linalg.norm(places[:, None] - places, axis=2)[np.triu_indices(5, 1)]
    assert apart.min() > 320 / 25


def test_exports_read_back_exactly_with_their_mask(tmp_path):
    mask = np.ones((180, 320), bool)
    mask[:20, 140:180] = False
    report = analyze(123.4 * blemished(), VIEWING, mask=mask)
    paths = write_report(report, tmp_path, export=True)[2:]
    assert [path.name for path in paths] == [
        f"report-{n}.{s}" for n in ("luminance", "jnd") for s in ("tif", "csv")
    ]
    for path, image in zip(paths, [report.luminance] * 2 + [report.jnd_map] * 2, strict=True):
        saved = read_image(path)
        assert np.array_equal(saved.mask, mask)
        assert np.array_equal(saved.pixels[mask].astype(np.float32), image[mask])
    assert read_image(paths[0]).metadata["unit"] == "cd/m²"


def test_pages_of_a_comparison(tmp_path):
    test, reference = blemished(), np.ones((180, 320))
    result = compare(test, reference, VIEWING)
    assert f"{result.jnd:.2f} JND . No limit" in words(page_of(result, tmp_path))
    sequence = replace(result, details={"field_jnd": [1.0, 2.0], "luma_map": result.jnd_map})
    page = words(page_of(PairReport(sequence, VIEWING, test, reference, "a.png", "b.png", limit=9), tmp_path))
    for phrase in ("✓ PASS", "a.png against b.png", "Over time", "Luma, JND"):
        assert phrase in page


def test_files_of_a_sweep(report, tmp_path):
    black = measured(0, limit=2)
    _, page, table = write_sweep(iter([report, black]), tmp_path)
    rows = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))
    assert [(row["level"], float(row["jnd"])) for row in rows] == [("0", black.jnd), ("255", report.jnd)]
    for phrase in ("Contrast ratio 1,000 : 1", "Class IV", "Gradient of black", "0 of 2 levels pass"):
        assert phrase in words(page.read_text(encoding="utf-8"))
