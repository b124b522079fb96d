import cv2
import numpy as np
import pytest

from drivers.errors import InputError
from drivers.files.export import write_image
from drivers.files.images import read_image
from drivers.files.light import to_light
from instrument import Viewing, analyze
from instrument.measurements.find_panel import find_panel, looks_uncropped, rectify

Y, X = np.mgrid[:240, :400]
FLAT = np.full(X.shape, 100, np.float32)
SPOT = np.float32(100 - 8 * np.exp(-((X - 300) ** 2 + (Y - 80) ** 2) / 72))
RECTANGLE = np.float32([(0, 0), (400, 0), (400, 240), (0, 240)]) - 0.5
TILTED = np.float32([(62, 48), (459, 68), (452, 310), (49, 286)])


def photograph(panel, corners=TILTED):
    photo = cv2.warpPerspective(panel, cv2.getPerspectiveTransform(RECTANGLE, corners), (520, 360))
    photo[12:20, 60:460:15] = 3000  # A row of lamps.
    return cv2.GaussianBlur(photo, (0, 0), 1) + 0.5


@pytest.fixture
def run(cli, tmp_path):
    def call(photo, *options):
        write_image(tmp_path / "photo.tif", photo)
        return cli("analyze", tmp_path / "photo.tif", "--json", *(options or ("--ppd", 30, "--find-panel")))

    return call


@pytest.mark.parametrize("seed", range(6))
def test_corners_are_found_to_a_fraction_of_a_pixel(seed):
    rng = np.random.default_rng(seed)
    corners = np.float32(RECTANGLE + 60 + rng.uniform(-16, 16, (4, 2)))
    fall_off = np.float32(1 - 0.4 * (X / 400) ** 2)
    photo = photograph(SPOT * fall_off, corners) * np.float32(rng.normal(1, 0.02, (360, 520)))
    np.testing.assert_allclose(find_panel(photo).corners, corners, atol=0.5)


def test_the_panel_reads_as_if_it_had_been_cropped(run):
    result = run(photograph(SPOT), "--find-panel", "--panel-mm", "100x60", "--distance-mm", 430).json
    assert result["jnd"] == pytest.approx(analyze(SPOT, Viewing.from_pitch(0.25, 430)).jnd, rel=0.05)
    assert result["warnings"] == []
    assert run(photograph(FLAT)).json["jnd"] < 0.05
    assert "uncropped" in run(photograph(FLAT), "--ppd", 30).json["warnings"][0]


def test_rounded_corners_and_a_notch_are_left_out(run):
    rounded = np.hypot(X - X.clip(30, 369), Y - Y.clip(30, 209)) < 30.5
    result = run(photograph(FLAT * (rounded & ((np.abs(X - 200) > 40) | (Y > 18))))).json
    assert result["jnd"] < 0.3
    assert "notches" in result["warnings"][0]


@pytest.mark.parametrize("column", [8, 200])
def test_a_dead_line_is_not_taken_for_an_edge(run, column):
    photo = photograph(FLAT * (np.abs(X - column) > 1))
    np.testing.assert_allclose(find_panel(photo).corners, TILTED, atol=1)
    result = run(photo).json
    assert result["jnd"] > 5
    assert result["peak"]["x_px"] == pytest.approx(column, abs=8)


def test_a_barrel_shaped_panel_keeps_no_dark_rim():
    y, x = np.float32(np.mgrid[-180:180, -260:260])
    stretch = 1 + 0.04 * (x**2 + y**2) / 260**2
    photo = cv2.remap(photograph(FLAT), x * stretch + 260, y * stretch + 180, cv2.INTER_LINEAR)
    assert rectify(photo, find_panel(photo)).min() > 97


def test_a_cropped_capture_is_left_whole():
    backlight_bleed = np.float32(0.1 + 5 * np.exp(-Y / 20))
    assert not looks_uncropped(backlight_bleed)
    assert find_panel(SPOT) is None


@pytest.mark.parametrize("lit", [np.hypot(X - 200, Y - 120) < 100, np.abs(X - 200) > 30])
def test_what_is_not_one_rectangle_is_refused(lit):
    with pytest.raises(InputError, match="no panel was found"):
        find_panel(photograph(FLAT * lit))


def test_a_real_backlight(shared_data):
    photo = to_light(read_image(shared_data / "panels/light_guide_uncropped.JPG")).image
    assert looks_uncropped(photo)
    model_labelled = [(66, 326), (3930, 325), (3922, 2520), (73, 2512)]
    np.testing.assert_allclose(find_panel(photo).corners, model_labelled, atol=25)
