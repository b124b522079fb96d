import math
import shutil

import numpy as np
import pytest

from drivers.files.export import write_image
from drivers.files.images.reading import read_image
from drivers.files.images.rsf import read_rsf
from tests.paths import FIXTURES

# A background, a disc, a gradient, and four lines and four dots that are 1, 2, 3 and 5 pixels wide.
SHAPES = FIXTURES / "shapes.png"
FAR = ("--pitch-mm", 0.25, "--distance-mm", 2000)


def counts(found):
    return [state["features"] for state in found["states"].values()]


def test_distance_decides_which_features_are_resolved(cli):
    found = cli("detail", SHAPES, *FAR, "--top", 99, "--json").json
    assert (found["feature_count"], counts(found)) == (11, [7, 3, 1])
    line = next(feature for feature in found["features"] if feature["box_px"] == [244, 40, 1, 60])
    assert line["state"] == "partly resolved"
    assert line["cycles_per_px"][::2] == pytest.approx([1 / 2, 1 / 120])
    assert line["cycles_per_deg"][0] == pytest.approx(math.radians(2000) / 0.25 / 2)
    # Where 0.25 mm fills one minute of arc.
    assert line["resolved_within_mm"] == pytest.approx(0.25 / math.radians(1 / 60))
    assert counts(cli("detail", SHAPES, "--pitch-mm", 0.25, "--distance-mm", 800, "--json").json) == [
        11,
        0,
        0,
    ]


def test_out_holds_the_table_and_pictures_and_the_table_reads_back(cli, tmp_path):
    found = cli("detail", SHAPES, *FAR, "--out", tmp_path, "--json").json
    labels = read_image(tmp_path / "labels.tif").pixels
    assert read_rsf(tmp_path / "features.rsf").cycles_per_px[labels[50, 150] - 1, ::2] == pytest.approx(
        [1 / 256, 1 / 160]
    )
    assert len(np.unique(read_image(tmp_path / "features.png").pixels[40:120].reshape(-1, 3), axis=0)) == 11
    marked = read_image(tmp_path / "resolved.png").pixels[::2, ::2]
    dot, line, disc = marked[112, 244], marked[60, 244], marked[80, 50]
    assert (dot.argmax(), line.argmax(), np.ptp(disc)) == (2, 0, 0)

    again = cli("detail", tmp_path / "features.rsf", *FAR, "--json").json
    assert counts(again) == counts(found)
    assert again["features"][0]["cycles_per_deg"] == found["features"][0]["cycles_per_deg"]


def test_summary_with_and_without_a_scale(cli):
    assert "partly resolved" in cli("detail", SHAPES, *FAR).out
    assert "c/pixel" in cli("detail", FIXTURES / "features-v1.rsf").out
    assert cli("detail", SHAPES, "--top", 0, "--json").json["features"] == []


def test_background_and_empty_cells_are_left_out(cli, tmp_path):
    assert cli("detail", SHAPES, "--background-at", "0,0", "--json").json["feature_count"] == 10
    write_image(tmp_path / "row.csv", np.array([[9, 9, 9, 9, np.nan, 9]] * 2))
    found = cli(
        "detail", tmp_path / "row.csv", "--full-scale", 255, "--ppd", 60, "--out", tmp_path, "--json"
    ).json
    assert [feature["cycles_per_px"][0] for feature in found["features"]] == [1 / 8, 1 / 2]


def test_noise_gets_a_warning(cli, tmp_path):
    write_image(
        tmp_path / "noise.png", np.random.default_rng(0).integers(0, 256, (40, 40, 3), dtype=np.uint8)
    )
    assert "noise or dither" in cli("detail", tmp_path / "noise.png").err


def test_bad_input_is_named(cli, tmp_path):
    for arguments, message in [
        ([SHAPES, "--background-at", "999,0"], "outside"),
        ([SHAPES, "--background-at", "white"], "column and row"),
        ([SHAPES, "--orientations", 0], "orientations"),
        ([SHAPES, "--ppd", 60, "--acuity-cpd", 0], "acuity"),
        ([SHAPES, "--pitch-mm", 0.25], "--distance-mm"),
        ([FIXTURES / "features-v1.rsf", "--out", tmp_path], "no pixels"),
        ([shutil.copy(SHAPES, tmp_path / "features.png"), "--out", tmp_path], "would replace"),
    ]:
        outcome = cli("detail", *arguments)
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err
