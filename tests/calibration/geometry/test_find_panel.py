import cv2
import numpy as np
import pytest

from calibration.geometry.find_panel import find_panel, looks_uncropped, rectify
from drivers.errors import InputError
from drivers.files.export import write_image
from drivers.files.images.light import to_light
from drivers.files.images.reading import read_image
from instrument import Viewing, analyze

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


JUDGED = ("--find-panel", "--panel-mm", "100x60", "--distance-mm", 430, "--limit", 2)


def test_only_declared_corners_notches_and_holes_are_left_out(run):
    rounded = np.hypot(X - X.clip(30, 369), Y - Y.clip(30, 209)) < 30.5
    phone = FLAT * (rounded & ((np.abs(X - 200) > 40) | (Y > 18)) & (np.hypot(X - 80, Y - 40) > 8))
    shapes = ("--cut-out=corners=7.5", "--cut-out=notch=20x4.75", "--cut-out=hole=20,10,4")
    result = run(photograph(phone), *JUDGED, *shapes).json
    assert (result["verdict"], result["warnings"]) == ("pass", [])
    assert result["jnd"] < 0.3
    for forgotten in range(3):
        result = run(photograph(phone), *JUDGED, *shapes[:forgotten], *shapes[forgotten + 1 :]).json
        # The observer fades the corners, so there it is the rim that prevents a pass.
        assert result["verdict"] == ("fail" if forgotten else "error")


@pytest.mark.parametrize(
    "dead",
    [Y < 6, X > 390, X > 200, (Y < 24) & (abs(X - 200) < 80), (X + Y < 40), (Y > 236) & (abs(X - 99) < 40)],
)
@pytest.mark.parametrize("wall", [None, 100])
def test_a_dead_area_at_an_edge_never_passes(run, dead, wall):
    photo = photograph(FLAT * ~dead) if wall is None else room(FLAT * ~dead, wall)
    assert run(photo, *JUDGED).status in (1, 2)


@pytest.mark.parametrize("wall", [10, 100])
def test_a_bright_patch_of_the_panels_shape_is_not_taken_for_it(run, wall):
    patched = FLAT * np.float32(1 + 4 * ((abs(X - 200) < 135) & (abs(Y - 120) < 81)))
    assert run(room(patched, wall), *JUDGED).status in (1, 2)


def test_a_flaw_in_the_rim_gets_a_warning(run):
    result = run(photograph(FLAT * ((Y > 0) | (abs(X - 200) > 30))), *JUDGED).json
    assert "top edge is unevenly lit" in result["warnings"][0]


@pytest.mark.parametrize(("lit", "status"), [(X >= 0, 0), (X > 180, 2), (Y > 120, 2)])
def test_without_its_size_a_panel_must_have_the_shape_of_a_display(run, lit, status):
    outcome = run(photograph(FLAT * lit), "--find-panel", "--ppd", 30, "--limit", 2)
    assert outcome.status == status
    assert "--panel-mm" in outcome.err


def room(panel, wall, seed=0, bezel_px=8):
    rng = np.random.default_rng(seed)
    photo = np.float32(wall * np.linspace(0.8, 1.2, 520) * np.ones((360, 1)))
    for x, y, wide, high in rng.integers((0, 0, 10, 10), (500, 340, 120, 120), (25, 4)):
        photo[y : y + high, x : x + wide] = wall * rng.uniform(0.05, 2)
    transform = cv2.getPerspectiveTransform(RECTANGLE, TILTED)
    screen = cv2.warpPerspective(FLAT / 100, transform, (520, 360))
    photo[cv2.dilate(screen, np.ones((2 * bezel_px + 1,) * 2)) > 0.5] = 3
    photo = photo * (1 - screen) + cv2.warpPerspective(panel, transform, (520, 360))
    return cv2.GaussianBlur(photo, (0, 0), 1) * np.float32(rng.normal(1, 0.005, photo.shape))


@pytest.mark.parametrize("wall", [5, 15, 50, 100, 400])
@pytest.mark.parametrize("bezel_px", [4, 14])
def test_a_screen_is_found_in_a_lit_room(run, wall, bezel_px):
    photo = room(FLAT, wall, wall + bezel_px, bezel_px)
    np.testing.assert_allclose(find_panel(photo).corners, TILTED, atol=1)
    assert run(photo, *JUDGED).json["verdict"] == "pass"


@pytest.mark.parametrize("photo", [room(FLAT, 100)[:, :300], room(0 * FLAT + 3, 100), room(FLAT, 80, 1, 0)])
def test_a_room_is_never_taken_for_the_panel(photo):
    with pytest.raises(InputError, match="no panel was found"):
        find_panel(photo)


@pytest.mark.parametrize("name", ["lcd_clouding.jpg", "lcd_stroke.bmp", "oled/16.csv"])
def test_real_cropped_captures_are_left_whole(shared_data, name):
    assert find_panel(to_light(read_image(shared_data / "panels" / name)).image) is None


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


@pytest.mark.parametrize(
    "flaw", [(X < 6) * 0.25, (X < 5) & (Y < 5), Y == 2], ids=["dim band", "corner", "row"]
)
def test_a_flaw_in_the_rim_that_is_over_the_limit_does_not_pass(run, flaw):
    options = ("--find-panel", "--pitch-mm", 0.5, "--distance-mm", 500, "--limit", 2)
    assert run(photograph(FLAT), *options).status == 0
    assert run(photograph(np.float32(FLAT * (1 - flaw))), *options).status in (1, 2)


@pytest.mark.parametrize("wall", [0.02, 0.5])
@pytest.mark.parametrize("mask_px", [0, 3])
def test_a_white_bezel_that_outshines_the_screen_is_not_the_panel(wall, mask_px):
    image = np.full((360, 640), wall, np.float32)
    image[40:330, 80:560] = 2.5
    image[56 - mask_px : 304 + mask_px, 100 - mask_px : 540 + mask_px] = 0.05
    image[56:304, 100:540] = 1
    corners = find_panel(cv2.GaussianBlur(image, (0, 0), 0.8)).corners
    np.testing.assert_allclose(corners[[0, 2]], [(99.5, 55.5), (539.5, 303.5)], atol=1)


@pytest.mark.parametrize("depth", [30, 60])
@pytest.mark.parametrize("half_width", [130, 170])
def test_the_inner_side_of_a_wide_dead_area_is_not_taken_for_the_edge(run, depth, half_width):
    photo = photograph(FLAT * ~((depth > Y) & (abs(X - 200) < half_width)))
    assert run(photo, "--find-panel", "--pitch-mm", 0.25, "--distance-mm", 430, "--limit", 2).status in (1, 2)
