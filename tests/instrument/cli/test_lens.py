import json

import cv2
import numpy as np
import pytest
from pytest import approx

from calibration.geometry.chessboard import find_corners
from calibration.geometry.lens import load_lens
from drivers.errors import InputError
from tests.paths import FIXTURES

FOCAL, CENTRE, K1 = (400, 404), (244, 176), -0.15
# Rotation vector in degrees, and the place of the board's centre in squares.
POSES = [
    ((25, 0, 5), (-2.5, -2, 16)),
    ((-25, 10, 0), (3, 2, 16)),
    ((5, 30, -10), (3, -2, 17)),
    ((10, -30, 8), (-3, 2, 17)),
    ((-20, -20, 90), (0, 0, 15)),
]


def photo(pose, warp=0.0):
    """Trace each pixel's ray to a board of 10 x 7 squares."""
    rows, columns = np.indices((360, 480))
    seen = ((columns - CENTRE[0]) / FOCAL[0] + 1j * (rows - CENTRE[1]) / FOCAL[1]).astype(np.complex64)
    ray = seen
    for _ in range(8):
        ray = seen / (1 + K1 * np.abs(ray) ** 2)
    plane = np.column_stack([cv2.Rodrigues(np.radians(pose[0]))[0][:, :2], pose[1]])
    x, y, depth = (a * ray.real + b * ray.imag + c for a, b, c in np.linalg.inv(plane))
    x, y = x / depth + warp * np.sin(1.5 * y / depth), y / depth
    squares = np.tanh(5 * np.sin(np.pi * x)) * np.tanh(5 * np.cos(np.pi * y))
    return np.rint(128 + 100 * np.where((np.abs(x) < 5) & (np.abs(y) < 3.5), squares, 1)).astype(np.uint8)


def save(folder, pictures):
    for index, picture in enumerate(pictures):
        cv2.imwrite(str(folder / f"{index}.png"), picture)
    return folder


@pytest.fixture(scope="module")
def pictures():
    return [photo(pose) for pose in POSES]


def test_a_known_lens_is_recovered_and_saved(cli, tmp_path, pictures):
    twelve_bit = [picture.astype(np.uint16) * 16 for picture in pictures]
    result = cli("lens", save(tmp_path, twelve_bit), "--board", "9x6", "--json", "--out", tmp_path).json
    assert result["rms_px"] < 0.1 and result["warnings"] == []
    assert result["focal_px"] == approx(FOCAL, rel=0.003)
    lens = load_lens(tmp_path / "lens.json")
    assert (lens.width, lens.height, *lens.focal_px) == (480, 360, *result["focal_px"])
    assert lens.principal_point_px == approx(CENTRE, abs=1)
    assert lens.distortion[0] == approx(K1, abs=0.01)


def test_spoiled_photos_are_named_and_left_out(cli, tmp_path, pictures):
    extras = [np.full((360, 480), 90, np.uint8), pictures[0], photo(((15, 15, 0), (0, 0, 14)), warp=0.06)]
    outcome = cli("lens", save(tmp_path, pictures + extras) / "*.png")
    assert "from 5 of 8 photos" in outcome.out
    for words in ("5.png is left out: it shows no", "6.png is left out: it is the same", "7.png is left out"):
        assert words in outcome.err


def test_a_board_that_is_never_tilted_gives_no_focal_length(cli, tmp_path):
    save(tmp_path, [photo(((0, 0, 7 * i), (i - 1, 0, 14 + i))) for i in range(3)])
    outcome = cli("lens", tmp_path, "--out", tmp_path / "lens.json")
    assert outcome.status == 2 and "tilted" in outcome.err and not (tmp_path / "lens.json").exists()


def test_mistakes_are_named(cli, tmp_path, pictures):
    save(tmp_path, [pictures[0], pictures[1][:-3]])
    assert "480 x 357 pixels" in cli("lens", tmp_path).err
    assert "inner corners" in cli("lens", tmp_path / "0.png", "--board", "10x7").err
    assert "as in 9x6" in cli("lens", tmp_path, "--board", "nine").err
    assert "overwrite" in cli("lens", tmp_path, "--out", tmp_path / "0.png").err
    assert "does not exist" in cli("lens", tmp_path / "gone.png").err


def test_corners_in_a_large_photo_keep_their_places(pictures):
    small = find_corners(pictures[0], (9, 6))
    large = find_corners(cv2.resize(pictures[0], None, fx=3, fy=3), (9, 6))
    assert np.abs((large + 0.5) / 3 - 0.5 - small).max() < 0.1


def test_the_stored_format_still_opens():
    lens = load_lens(FIXTURES / "lens-v1.json")
    assert (lens.width, lens.focal_px, lens.distortion[0]) == (800, (1500, 1500), -0.135)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "update spatial-photometer"),
        ({"format": "other"}, "not a lens file"),
        ({"distortion": [0, 0, 0, 0, float("nan")]}, "damaged .distortion"),
        ({"camera_matrix": [[1, 0, 0], [0, 1, 0], [400, 300, 1]]}, "camera_matrix must be"),
    ],
)
def test_a_wrong_lens_file_is_refused(tmp_path, change, words):
    (tmp_path / "lens.json").write_text(
        json.dumps(json.loads((FIXTURES / "lens-v1.json").read_text()) | change)
    )
    with pytest.raises(InputError, match=words):
        load_lens(tmp_path / "lens.json")


def test_real_photos(cli, shared_data):
    result = cli("lens", *(shared_data / "chessboard").glob("*.jpg"), "--board", "9x6", "--json").json
    assert result["rms_px"] <= 0.3 and len(result["photo_rms_px"]) == 13
    assert result["focal_px"] == approx([535.9, 535.9], rel=0.01)


def test_two_photos_one_pixel_larger_do_not_spoil_the_set(cli, tmp_path, pictures):
    larger = [np.pad(picture, (0, 1), "edge") for picture in pictures[:2]]
    result = cli("lens", save(tmp_path, [*larger, *pictures[2:]]), "--json").json
    assert (result["width"], result["height"], len(result["photo_rms_px"])) == (480, 360, 5)
    assert result["focal_px"] == approx(FOCAL, rel=0.003)
    assert sum("481 x 361" in warning for warning in result["warnings"]) == 2
