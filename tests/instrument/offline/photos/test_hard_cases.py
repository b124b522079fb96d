"""Flaws that the method could lose, and healthy folders that it could refuse. The truth is the scene's."""

import re
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

from drivers.files.images.shot import Shot
from instrument import Viewing
from instrument.offline.photos import checks
from instrument.offline.photos.hot_pixels import fill_hot_pixels
from instrument.offline.photos.photo import Photo, open_photo
from instrument.offline.photos.separation import _outvote_specks
from instrument.offline.photos.sorting import Notes, by_level
from tests.instrument.offline.photos.scene import Scene, spot, write_photos

SCALE = ("--panel-mm", "344x194", "--distance-mm", 1500)
SMALL = Scene(size_px=(420, 280), moire=0, dust=0)


@pytest.fixture
def measure(cli, tmp_path):
    return lambda *options: cli("photos", tmp_path, *SCALE, "--json", "--limit", 2, *options).json


def test_cut_outs_are_left_out_whichever_way_up_the_screen_lies(tmp_path, measure):
    def notched(x, y):
        return np.where((np.abs(x - 172) < 20) & (y < 12), 0.02, 1)

    write_photos(tmp_path, replace(SMALL, flaw=notched, roll_deg=180), count=3)
    assert measure("--cut-out", "notch=40x12")["verdict"] == "pass"
    result = measure("--cut-out", "hole=60,60,20")
    assert result["verdict"] == "fail"
    assert result["defects"][0]["x_mm"] == pytest.approx(172, abs=20)


def test_levels_name_the_greys_in_any_order(tmp_path, measure):
    write_photos(tmp_path, SMALL, count=3)
    dim = replace(SMALL, flaw=spot(-0.09, 120, 80, 8), level=0.3, wall=0.1)
    write_photos(tmp_path, dim, count=3, first=3)
    levels = measure("--levels", "200, 100")["levels"]
    assert [(r["acquisition"]["level"][0], r["verdict"]) for r in levels] == [(100, "fail"), (200, "pass")]
    assert "names 1 greys, and the photos show 2" in measure("--levels", "200")["error"]
    assert "from 0 to 255" in measure("--levels", "64,256")["error"]
    # The meter's reading must not pass to the next grey.
    (tmp_path / "IMG_0000.dng").unlink()
    assert "--mean-cd-m2 is the luminance of the brightest" in measure("--mean-cd-m2", 200)["error"]


@pytest.mark.parametrize(
    ("lights", "counts", "unmeasured"),
    [([1, 1, 1, 0.55], [4], 0), ([1, 1, 1, 0.2], [3], 1), ([1, 1, 1, 0.5, 0.5, 0.5, 0.25], [3, 3], 1)],
)
def test_without_stated_exposures_a_stray_photo_does_not_merge_the_greys(lights, counts, unmeasured):
    notes = Notes()
    levels = by_level([Photo(Path("a"), np.ones((2, 2)), Shot(), level=light) for light in lights], notes)
    assert ([len(photos) for _, photos in levels], len(notes.unmeasured)) == (counts, unmeasured)


def test_the_fall_off_of_a_wide_lens_is_not_called_bands(tmp_path, measure):
    write_photos(tmp_path, replace(SMALL, distance_mm=330, vignetting=0.8, move=0.1, fill=0.6), count=3)
    assert not any("bands" in warning for warning in measure()["warnings"])


def test_hot_pixels_are_filled_and_the_screens_own_specks_and_lines_stay(tmp_path):
    photo = open_photo(write_photos(tmp_path, SMALL, count=1)[0])
    images = np.random.default_rng(0).normal(1, 0.01, (3, *photo.image.shape)).astype(np.float32)
    images[:, 100, 100] = images[:, 120:200, 250] = 3
    for index, image in enumerate(images):
        image[150, 150 + 9 * index] = 3
    fill_hot_pixels([replace(photo, image=image) for image in images])
    assert images[:, 100, 100] == pytest.approx(1, abs=0.02)
    assert [np.count_nonzero(image > 2) for image in images] == [81] * 3


def test_a_reflection_in_one_photo_leaves_no_grain():
    views = np.random.default_rng(0).normal(1, 0.005, (5, 200, 200)).astype(np.float32)
    views[0] += 0.06 * np.exp(-(np.hypot(*np.ogrid[-100:100, -100:100]) ** 2) / 800)
    before = views.copy()
    views[1, 30, 30] = 2
    _outvote_specks(views)
    assert np.abs(views - before).max() < 0.03


@pytest.mark.parametrize(("rows", "light"), [(np.s_[:3], 1.5), (np.s_[2:3], 0)])
def test_a_glow_or_a_dead_line_along_a_whole_edge_is_a_doubt(rows, light):
    def doubts(screen):
        seen = cv2.GaussianBlur(screen, (0, 0), 1, borderType=cv2.BORDER_CONSTANT)
        return checks.rim_line_doubts(seen, 5, None, Viewing(20), raw=True)

    screen = np.ones((200, 300))
    assert doubts(screen) == []
    screen[rows] = light
    (doubt,) = doubts(screen)
    assert "the top edge" in doubt.message
    assert 1 < doubt.hides_jnd / checks.jnd_of(screen, Viewing(20)) < 2


def test_a_thin_line_over_the_limit_does_not_pass_in_soft_photos(tmp_path, cli):
    scene = Scene(moire=0, dust=0, blur_px=1.3, flaw=lambda x, y: np.where(np.abs(x - 100) < 0.35, 0.94, 1))
    line = np.ones((277, 491))
    line[:, 143] = 0.94
    limit = 0.95 * checks.jnd_of(line, Viewing.from_pitch(0.7, 700))
    write_photos(tmp_path, scene, count=3)
    result = cli("photos", tmp_path, *SCALE[:3], 700, "--limit", limit, "--json").json
    assert result["jnd"] < 0.6 * limit
    assert "blurred" in result["error"]


@pytest.mark.parametrize(("blur_px", "noise"), [(0.9, 0.002), (1.6, 0.004), (2.3, 0.006)])
@pytest.mark.parametrize(("width_px", "angle_deg"), [(0.25, 0), (1, 90), (0.5, 45), (3, 20)])
def test_the_bound_on_blur_holds_a_line_that_is_lost_in_noise(blur_px, noise, width_px, angle_deg):
    y, x = np.mgrid[-240:240, -240:240] / 4
    across = x * np.cos(np.radians(angle_deg)) + y * np.sin(np.radians(angle_deg))
    line = 0.07 / width_px * np.clip(4 * (width_px / 2 - np.abs(across)) + 0.5, 0, 1)
    seen = cv2.GaussianBlur(1 - line, (0, 0), 4 * blur_px)[::4, ::4]
    own, other = np.random.default_rng(0).normal(0, noise, (2, *seen.shape))
    bound = checks.unblurred_jnd(seen + own, 1 + other, blur_px, Viewing(25), None)
    assert 1.1 < bound / checks.jnd_of(1 - line, Viewing(100)) < 4.5


def test_a_partly_dark_screen_is_suggested_once_for_all_photos(tmp_path, measure):
    write_photos(tmp_path, replace(SMALL, flaw=lambda x, y: np.where(x > 250, 0.02, 1)), count=3)
    error = measure()["error"]
    assert "Each of IMG_0000.dng, IMG_0001.dng, IMG_0002.dng was left out" in error
    assert (error.count("Part of the screen may be dark"), "move the camera" in error) == (1, False)


def test_the_summary_and_the_page_say_what_photos_give(tmp_path, cli):
    write_photos(tmp_path, replace(SMALL, flaw=spot(-0.09, 120, 80, 8)), count=3)
    printed = cli("photos", tmp_path, *SCALE, "--out", tmp_path / "out").out
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    places = re.findall(r"at x (\d+) mm, y (\d+) mm", printed + page)
    assert np.array(places, int) == pytest.approx(np.array([(120, 80)] * 3), abs=3)
    assert "noise floor 0." in page
    assert not re.search("are not known|x, y in pixels", page)
