"""`photometer photos` on small simulated folders. Expected values are the scene's truth."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from calibration.geometry.target import Target
from drivers.files.images.reading import read_image
from drivers.interfaces import Panel
from instrument import Viewing, analyze
from instrument.offline.photos import checks
from instrument.offline.photos.fusion import fuse
from instrument.offline.photos.moire import find_moire
from instrument.offline.photos.photo import open_photo
from instrument.offline.photos.placement import place
from instrument.offline.photos.sorting import Notes, by_level, open_folder
from tests.instrument.offline.photos.scene import Scene, spot, true_luminance, write_photos

# From 1500 mm the screen is 13° wide, which small photos resolve.
SCALE = ("--panel-mm", "344x194", "--distance-mm", 1500)
SMALL = Scene(size_px=(420, 280), moire=0.01)
SPOT = replace(SMALL, flaw=spot(-0.09, 120, 80, 8))


def true_jnd(scene):
    image, pitch_mm = true_luminance(scene, 1.0)
    return analyze(image, Viewing.from_pitch(pitch_mm, 1500)).jnd


@pytest.fixture
def measure(cli, tmp_path):
    return lambda *options: cli("photos", tmp_path, *SCALE, "--json", *options).json


def said(result, *words):
    return any(all(word in text for word in words) for text in (*result["warnings"], *result["assumptions"]))


def test_a_spot_is_measured_and_spoilt_photos_are_named(tmp_path, measure):
    write_photos(tmp_path, SPOT, count=2)
    write_photos(tmp_path, replace(SPOT, roll_deg=180), count=1, first=2)
    write_photos(tmp_path, replace(SPOT, roll_deg=-90, orientation=6, fill=0.5, move=0.03), count=1, first=3)
    for index, fault in enumerate(({"blur_px": 3}, {"exposure": 2}, {"bands": 0.05}, {"fill": 1.5}), 4):
        write_photos(tmp_path, replace(SPOT, **fault), count=1, first=index)
    shutil.copy(tmp_path / "IMG_0000.dng", tmp_path / "twin.dng")
    (tmp_path / "cut.dng").write_bytes((tmp_path / "twin.dng").read_bytes()[:9000])
    result = measure("--limit", 2, "--mean-cd-m2", 40)
    assert result["verdict"] == "fail"
    assert result["jnd"] == pytest.approx(true_jnd(SPOT), rel=0.1)
    (defect,) = result["defects"]
    assert (defect["polarity"], defect["x_mm"], defect["y_mm"]) == (
        "dark",
        *(pytest.approx(v, abs=3) for v in (120, 80)),
    )
    assert result["luminance"]["mean"] == pytest.approx(40)
    causes = {
        "4": "blurred",
        "5": "clipped",
        "6": "bands",
        "7": "no screen",
        "twin": "a copy",
        "cut": "truncated",
    }
    assert [
        name for name, cause in causes.items() if not said(result, f"{name}.dng was left out", cause)
    ] == []
    assert said(result, "IMG_0000.dng, IMG_0001.dng, IMG_0002.dng, IMG_0003.dng show one grey")


def test_a_flawless_screen_passes_with_a_noise_floor_and_the_keys_of_analyze(tmp_path, measure, cli):
    paths = write_photos(tmp_path, SMALL)
    result = measure("--limit", 1.5)
    assert (result["verdict"], result["defects"]) == ("pass", [])
    assert 0.05 < result["noise_floor_jnd"] < result["jnd"] < 0.7
    assert result.keys() == cli("analyze", paths[0], "--ppd", 30, "--json").json.keys()


def test_the_acquisition_of_photos_without_a_meter_is_relative(tmp_path, measure):
    write_photos(tmp_path, SMALL, count=3)
    result = measure("--levels", 128)
    assert (result["luminance"]["unit"], result["acquisition"]["absolute"]) == ("relative", False)


def test_photos_that_hardly_moved_neither_pass_nor_fail(tmp_path, measure):
    write_photos(tmp_path, replace(SMALL, move=0.002, tilt_deg=0, dust=30), count=3)
    result = measure("--limit", 1)
    assert result["jnd"] > 1, "the dust should show"
    assert (result["verdict"], "hardly moved" in result["error"]) == ("error", True)


def test_greys_are_told_apart_in_spite_of_auto_exposure_and_give_a_sweep(tmp_path, measure):
    write_photos(tmp_path, SMALL, count=3)
    dim = replace(SPOT, level=(128 / 255) ** 2.2, exposure=2, wall=0.05, bezel=0.005)
    write_photos(tmp_path, dim, count=3, first=3)
    result = measure("--limit", 2, "--mean-cd-m2", 200)
    low, high = result["levels"]
    assert (low["verdict"], high["verdict"], result["verdict"]) == ("fail", "pass", "fail")
    assert low["acquisition"]["level"][0] == pytest.approx(128, abs=3)
    assert low["luminance"]["mean"] == pytest.approx(200 * dim.level, rel=0.05)


def test_a_dead_band_along_an_edge_does_not_pass(tmp_path, measure):
    write_photos(tmp_path, replace(SMALL, flaw=lambda x, y: np.where(y > 188, 0.02, 1)), count=3)
    assert "a band along an edge may be dead" in measure("--limit", 2)["error"]


def test_a_dark_frame_takes_out_an_offset_and_dots_measure_the_lens(tmp_path):
    scene = replace(SMALL, size_px=(720, 480), offset=100, auto_exposure=0)
    dots = Target.on(Panel(344, 194, 1)).image()[..., 0]

    def shown(x, y):
        return dots[y.astype(int).clip(0, 193), x.astype(int).clip(0, 343)]

    write_photos(tmp_path, replace(scene, dust=0), count=1)
    write_photos(tmp_path, replace(scene, flaw=shown), count=1, first=1)
    write_photos(tmp_path, replace(scene, exposure=1e-6), count=1, first=2)
    (photo,), (grid,) = open_folder(tmp_path, Notes(), lambda *_: None)
    assert open_photo(photo.path).level - photo.level == pytest.approx(100 / (16383 - 512), rel=0.02)
    assert place([photo], [grid])[0].lens[0] == pytest.approx(-scene.distortion, abs=0.006)


@pytest.mark.parametrize(("bezel", "wall"), [(2.0, 0.1), (2.0, 2.0), (0.6, 0.8)])
def test_a_screen_is_found_inside_a_white_or_silver_bezel(tmp_path, bezel, wall):
    scene = replace(SMALL, exposure=0.2, move=0, tilt_deg=0, distortion=0, bezel=bezel, wall=wall)
    photo = open_photo(write_photos(tmp_path, scene, count=1)[0])
    assert place([photo], [])[0].size_px == pytest.approx((0.7 * 420, 0.7 * 420 * 194 / 344), abs=0.7)


def test_jpeg_photos_carry_a_doubt_about_their_tone_curve(tmp_path, measure):
    for path in write_photos(tmp_path, replace(SPOT, exposure=0.25), count=3):
        raw = read_image(path)
        grey = np.rint(255 * (raw.pixels.clip(0) / raw.full_scale) ** (1 / 2.2)).astype(np.uint8)
        Image.fromarray(grey).convert("RGB").save(path.with_suffix(".JPG"), quality=97)
        path.unlink()
    result = measure("--limit", 1.4 * true_jnd(SPOT))
    assert result["jnd"] == pytest.approx(true_jnd(SPOT), rel=0.15)
    assert "tone curve" in result["error"]


def test_too_few_photos_are_refused_and_a_grey_with_too_few_is_recorded(tmp_path, measure):
    assert "holds no photos" in measure()["error"]
    photo = open_photo(write_photos(tmp_path, SMALL, count=2)[0])
    assert "2 usable photos of one grey, and 3 are needed" in measure()["error"]
    notes = Notes()
    assert (
        len(by_level([photo] * 3 + [replace(photo, level=photo.level / 3)], notes))
        == len(notes.unmeasured)
        == 1
    )


@pytest.mark.parametrize("seed", range(3))
def test_what_all_views_share_comes_through_fusion_unchanged(seed):
    random = np.random.default_rng(seed)
    views, flaw = random.normal(0, 0.01, (3 + seed, 50, 70)), random.normal(0, 0.05, (50, 70))
    views[0] += 0.1 * np.sin(np.arange(70))
    np.testing.assert_allclose(fuse(views + flaw, 32).common - fuse(views, 32).common, flaw, atol=1e-5)


def test_stripes_are_moire_only_when_their_phase_changes():
    x = np.arange(200, dtype=np.float32) + np.zeros((120, 1), np.float32)
    moving = np.array([1 + 0.02 * np.sin(0.6 * x + 2 * np.pi * k / 5) for k in range(5)])
    assert not find_moire(np.array([moving[0]] * 5))[0].any()
    assert np.std(moving - find_moire(moving)[0]) < 0.001
    # The panel's own stripes under such moiré go with it, and are returned as what it could cover.
    own = 0.005 * np.sin(0.6 * x)
    assert np.std(find_moire(moving + own)[1]) == pytest.approx(own.std(), rel=0.2)


def test_a_patch_at_one_place_in_two_photos_is_a_doubt():
    leftovers, panel = np.zeros((5, 100, 160), np.float32), np.ones((100, 160), np.float32)
    leftovers[0, 40:46, 60:66] = -0.2
    warnings, doubts = checks.passing_patches(leftovers, panel, "abcde", Viewing(10))
    assert (len(warnings), doubts) == (1, [])
    leftovers[1] = leftovers[0]
    leftovers[0, 70:78, 20:28] = leftovers[1, 20:28, 120:128] = -0.4  # stronger dust must not mask it
    assert checks.passing_patches(leftovers, panel, "abcde", Viewing(10))[1][0].hides_jnd > 4


def test_a_flaw_in_the_filled_rim_is_a_doubt():
    whole = np.ones((100, 160), np.float32)
    whole[0] = 0.5
    assert checks.rim_doubts(whole, 4, None) == []
    whole[2, 50:70] = 0
    assert "the top edge" in checks.rim_doubts(whole, 4, None)[0].message
