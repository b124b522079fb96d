import json

import jsonschema
import numpy as np
import pytest

from drivers.errors import InputError
from instrument import Parameters, Viewing, analyze, compare
from instrument.reports import read_report, report_json, summary
from instrument.reports.documents import json_schema
from instrument.reports.results import PairReport, Sweep
from instrument.vision.result import Comparison
from tests.instrument.reports.samples import ROOT, SCHEMA, TAKEN, VIEWING, blemished, measured

FIXTURES = ROOT / "fixtures"


def valid(result):
    document = json.loads(json.dumps(report_json(result), allow_nan=False))
    jsonschema.Draft202012Validator(json.loads(SCHEMA.read_text(encoding="utf-8"))).validate(document)
    return document


def test_the_published_schema_is_current():
    def shape(node):
        """Without the prose, which pydantic's releases word differently."""
        if not isinstance(node, dict):
            return node
        return {key: shape(value) for key, value in node.items() if key not in ("description", "title")}

    published = json.loads(SCHEMA.read_text(encoding="utf-8"))
    assert shape(published) == shape(json_schema()), "run: python -m tests.instrument.reports.samples"


def test_a_measurement_says_how_it_was_made():
    report = measured(255, limit=2, warnings=["old lamp"], assumptions=["flat panel"])
    document = valid(report)
    assert (document["schema"], document["verdict"]) == ("spatial-photometer/report/1", "fail")
    assert (document["jnd"], document["jnd_uncertainty"]) == (report.jnd, report.jnd_uncertainty)
    assert (document["peak"]["x_px"], document["peak"]["y_px"]) == pytest.approx((224, 54), abs=2)
    assert document["defects"][0]["kind"] == "spot"
    assert (document["calibration_id"], document["noise_floor_jnd"]) == (TAKEN.calibration_id, 0.2)
    assert document["viewing"]["pitch_mm"] == pytest.approx([0.3, 0.3])
    assert document["parameters"]["pooling_exponent"] == "inf"
    assert document["luminance"]["max"] == pytest.approx(300)
    assert (document["warnings"][0], document["assumptions"]) == ("old lamp", ["flat panel"])
    assert (document["pixel_faults"]["dark_pixels"], document["pixel_faults"]["iso_class"]) == (1, None)
    assert "FAIL (limit 2 JND)" in summary(report)


def test_a_saved_image_claims_nothing_it_cannot_know():
    report = analyze(blemished(), Viewing(30), absolute=False, source="caf\udce9\x1b.png")
    document = valid(report)
    unknown = ("verdict", "jnd_uncertainty", "calibration_id", "pixel_faults", "vanishing_distance_mm")
    assert {document[key] for key in unknown} == {None}
    assert document["luminance"]["unit"] == "relative"
    assert "cd/m" not in summary(report)
    assert "caf??.png" in summary(report)


def test_a_pass_does_not_hide_broad_mura():
    y, x = np.mgrid[-160:160, -240:240] / 20
    report = analyze(100 + 6 * np.exp(-(x**2 + y**2) / 8), Viewing(20), limit=1.5)
    assert report.verdict == "pass"
    assert "the broad JND is 3.28: over the limit" in summary(report)


def test_a_comparison_keeps_its_figures_and_leaves_out_its_maps():
    result = compare(blemished(), np.ones((180, 320)), VIEWING)
    assert valid(result)["jnd"] == result.jnd
    details = {
        "fields": 2,
        "luma_jnd": np.float32(1.5),
        "field_jnd": np.array([1.0, 2]),
        "luma_map": result.jnd_map,
    }
    pair = PairReport(
        Comparison(3.0, result.jnd_map, "sarnoff", details), VIEWING, limit=4, parameters=Parameters()
    )
    document = valid(pair)
    assert document["details"] == {"fields": 2, "luma_jnd": 1.5, "field_jnd": [1, 2]}
    assert document["verdict"] == "pass"
    assert "Luma JND" in summary(pair)


def test_a_sweep_with_black_and_white_has_their_figures():
    sweep = Sweep(tuple(measured(level, limit=5) for level in (255, 0)))
    document = valid(sweep)
    assert [one["verdict"] for one in document["levels"]] == ["fail", "pass"]
    assert (document["verdict"], document["worst_level"]) == ("fail", [0, 0, 0])
    assert document["contrast_ratio"] == pytest.approx(1000, rel=0.001)
    faults = document["pixel_faults"]
    # One dead pixel in 57,600 is 17 a million.
    assert (faults["lit_subpixels"], faults["dark_pixels"], faults["iso_class"]) == (1, 1, "IV")
    assert "1,000 : 1" in summary(sweep)
    greys = valid(Sweep((measured(128),)))
    assert {greys[key] for key in ("contrast_ratio", "black_mura", "pixel_faults", "verdict")} == {None}


def test_a_sweep_needs_levels():
    with pytest.raises(InputError, match="from a Photometer"):
        Sweep((analyze(blemished(), VIEWING),))


@pytest.mark.parametrize("kind", ["report", "comparison", "sweep", "blur"])
def test_the_first_version_of_each_format_opens(kind):
    path = FIXTURES / f"{kind}-v1.json"
    assert read_report(path).jnd == json.loads(path.read_text(encoding="utf-8"))["jnd"] > 0


def test_a_resaved_report_with_keys_from_the_future_opens(tmp_path):
    content = json.loads((FIXTURES / "report-v1.json").read_text(encoding="utf-8"))
    content["later"] = content["defects"][0]["later"] = 1
    (tmp_path / "r.json").write_text(json.dumps(content), encoding="utf-16")
    assert read_report(tmp_path / "r.json") == read_report(FIXTURES / "report-v1.json")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"schema": "spatial-photometer/report/2"}', "newer"),
        ('{"schema": "spatial-photometer/report/1"}', "damaged at 'software_version'"),
        ('{"schema": "spatial-photometer/rep', "not whole JSON"),
        ("[1]", "not a report"),
    ],
)
def test_other_files_are_refused(tmp_path, content, cause):
    (tmp_path / "r.json").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_report(tmp_path / "r.json")
