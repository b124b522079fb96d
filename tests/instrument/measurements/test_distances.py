from dataclasses import replace

import numpy as np
import pytest
import tifffile

from instrument import Parameters, Viewing, analyze
from instrument.measurements.distances import readings_by_distance
from instrument.measurements.verdict import Doubt
from instrument.offline.capture import analyze_file
from instrument.offline.options import Options
from tests.instrument.reports.samples import TAKEN, VIEWING, blemished


def speck():
    image = np.full((180, 320), 100.0)
    image[90:92, 160:162] = 50
    return image


def verdicts(report):
    return {reading.ratio: reading.verdict for reading in readings_by_distance(report)}


@pytest.mark.parametrize("limit", [None, 0.1, 50])
@pytest.mark.parametrize("parameters", [None, Parameters(gamma=2.2, downsample=(2, 2))])
def test_each_jnd_is_that_of_an_analysis_at_that_distance(limit, parameters):
    mask = np.ones((180, 320), bool)
    mask[:20, 140:180] = False
    options = {"mask": mask, "limit": limit, "parameters": parameters}
    readings = readings_by_distance(analyze(100 * blemished(), VIEWING, **options))
    expected = [
        analyze(100 * blemished(), Viewing.from_pitch(0.3, distance_mm), **options).jnd
        for distance_mm in (250, 375, 500, 750, 1000, 1500)
    ]
    assert [reading.jnd for reading in readings] == pytest.approx(expected, rel=1e-3)


def test_a_speck_fails_from_near_and_passes_from_far():
    limit = 0.7 * analyze(speck(), VIEWING).jnd
    found = verdicts(analyze(speck(), VIEWING, limit=limit, acquisition=TAKEN))
    assert [found[ratio] for ratio in (0.5, 1, 3)] == ["fail", "fail", "pass"]


@pytest.mark.parametrize("taken", [None, TAKEN])
def test_even_a_perfect_panel_earns_no_pass_from_nearer(taken):
    report = analyze(np.full((180, 320), 100.0), VIEWING, limit=2, acquisition=taken)
    assert list(verdicts(report).values()) == ["error"] * 2 + ["pass"] * 4


def test_noise_does_not_fail_a_perfect_panel_from_nearer():
    noise = 100 + np.random.default_rng(0).normal(0, 1, (180, 320))
    floor = analyze(noise, VIEWING).jnd
    report = analyze(noise, VIEWING, limit=1.05 * floor, acquisition=replace(TAKEN, noise_floor_jnd=floor))
    nearest = readings_by_distance(report)[0]
    assert nearest.jnd > report.limit
    assert nearest.verdict == "error"


@pytest.mark.parametrize(
    ("doubt", "from_afar"),
    [
        (Doubt("saturation", "clipped"), "error"),
        (Doubt("resolution", "coarse", 9.0), "error"),
        (Doubt("resolution", "coarse", 1.0), "pass"),
        (Doubt("fall-off", "a cloud could hide", 1.0), "error"),
    ],
)
def test_a_doubt_behind_a_fail_still_prevents_a_pass(doubt, from_afar):
    report = analyze(speck(), VIEWING, limit=2, doubts=[doubt])
    assert (report.verdict, verdicts(report)[3]) == ("fail", from_afar)


def test_a_dead_line_at_the_edge_never_passes_though_the_standard_jnd_fades_it():
    image = np.full((180, 320), 100.0)
    image[:, 0] = 0
    readings = readings_by_distance(analyze(image, VIEWING, limit=3, acquisition=TAKEN))
    assert readings[-1].jnd < 3
    assert [reading.verdict for reading in readings[2:]] == ["fail"] * 4


@pytest.mark.parametrize("cut_out", [False, True])
def test_a_spot_that_only_the_faded_border_hides_from_afar_earns_no_pass(cut_out):
    image, mask = 100 * blemished(), np.ones((180, 320), bool)
    if cut_out:
        mask[:, 240:] = False
    else:
        image, mask = image[:, :240], None
    report = analyze(image, VIEWING, mask=mask, limit=2.5)
    far = readings_by_distance(report)[-1]
    assert far.jnd < 2.5 < analyze(100 * blemished(), Viewing.from_pitch(0.3, 1500)).jnd
    assert (report.verdict, far.verdict) == ("fail", "error")


def test_an_unknown_gamma_prevents_a_pass_though_the_measured_fail_did_not_need_it(tmp_path):
    picture = np.dstack([300 * speck() + np.random.default_rng(0).normal(0, 20, (180, 320))] * 3)
    tifffile.imwrite(tmp_path / "deep.tif", picture.astype(np.uint16))
    limit = 1.5 * analyze(speck(), Viewing.from_pitch(0.3, 1500)).jnd
    assert verdicts(analyze(speck(), VIEWING, limit=limit))[3] == "pass"
    for report in (
        analyze(picture.astype(np.uint16), VIEWING, limit=limit),
        analyze_file(tmp_path / "deep.tif", Options(pitch_mm=(0.3, 0.3), distance_mm=500, limit=limit)),
    ):
        far = readings_by_distance(report)[-1]
        assert (report.verdict, far.verdict) == ("fail", "error")
        assert "gamma" in far.error
