import numpy as np
import pytest
from PIL import Image

from drivers.files.export import write_image
from drivers.files.images.reading import read_image
from instrument import threshold_map
from instrument.vision.thresholds import MODELS

RAMP = np.tile(np.arange(96, 160, dtype=np.uint8).repeat(2), (64, 1))


def saved(folder, name, array, metadata=None):
    write_image(folder / name, array, metadata)
    return folder / name


@pytest.fixture
def ramp(tmp_path):
    return saved(tmp_path, "ramp.png", RAMP)


def test_the_observer_overrules_a_step_that_would_make_bands(cli, ramp):
    found = cli("thresholds", ramp, "--json").json
    assert found["step_levels"] == pytest.approx(6, abs=0.02)
    assert found["bits"] == 6
    assert found["observer_jnd"] > 1
    assert found["safe_bits"] in (7, 8)
    assert f"keep {found['safe_bits']} bits" in cli("thresholds", ramp).out


def test_texture_lets_the_models_step_stand(cli, tmp_path):
    noise = np.random.default_rng(0).integers(60, 200, (128, 128), dtype=np.uint8)
    found = cli("thresholds", saved(tmp_path, "noise.png", noise), "--ppd", 60, "--json").json
    assert found["safe_bits"] == found["bits"] == 6
    assert found["adaptive_bits"] < 5.4


def test_out_holds_the_maps_and_the_steps_are_twice_the_lowest_thresholds(cli, ramp, tmp_path):
    found = cli("thresholds", ramp, "--model", "watson", "--out", tmp_path / "maps", "--json").json
    coefficients = threshold_map(RAMP, "watson", per="coefficient")
    assert np.allclose(found["coefficient_steps"], 2 * coefficients.min(axis=(0, 1)), rtol=1e-3)
    assert np.allclose(np.load(tmp_path / "maps/coefficients.npy"), coefficients, rtol=1e-3)
    assert np.allclose(
        read_image(tmp_path / "maps/thresholds.tif").pixels, threshold_map(RAMP, "watson"), 1e-3
    )
    with Image.open(tmp_path / "maps/thresholds.png") as plot:
        assert plot.width > 1000


@pytest.mark.parametrize(
    ("name", "array", "metadata", "options"),
    [
        ("levels.csv", RAMP, None, ["--full-scale", 255]),
        ("rgb.png", np.dstack([RAMP] * 3), None, []),
        ("ten.png", RAMP.astype(np.uint16) * 4, None, ["--full-scale", 1020, "--gamma", 2.2]),
        ("linear.tif", (RAMP / 255) ** 2.2, None, []),
        ("measured.tif", 400 * (RAMP / 255) ** 2.2, {"unit": "cd/m²"}, ["--white-cd-m2", 400]),
    ],
)
def test_any_encoding_gives_one_map(cli, tmp_path, name, array, metadata, options):
    outcome = cli(
        "thresholds", saved(tmp_path, name, array, metadata), *options, "--out", tmp_path / "map.npy"
    )
    assert outcome.status == 0
    assert np.allclose(np.load(tmp_path / "map.npy"), threshold_map(RAMP), rtol=1e-4)


def test_empty_cells_have_no_threshold_and_make_no_edge(cli, tmp_path):
    table = np.full((16, 16), 127.0)
    table[4:8, 4:8] = np.nan
    outcome = cli(
        "thresholds", saved(tmp_path, "a.csv", table), "--full-scale", 255, "--out", tmp_path / "m.npy"
    )
    assert np.allclose(np.load(tmp_path / "m.npy"), table * 3 / 127, equal_nan=True, rtol=1e-5)
    assert "uniform" in outcome.err


def test_a_tiny_picture_has_a_map_but_no_advice(cli, tmp_path):
    assert "too small" in cli("thresholds", saved(tmp_path, "tiny.png", RAMP[:3, :5])).out


def test_bad_input_is_named_and_the_picture_is_kept(cli, ramp, tmp_path):
    before = ramp.read_bytes()
    for arguments, message in [
        ([ramp, "--model", "watsn"], "did you mean 'watson'"),
        ([ramp, "--out", ramp], "would replace"),
        ([ramp, "--distance-mm", 500], "scale is missing"),
        ([saved(tmp_path, "levels.csv", RAMP)], "--full-scale"),
        ([saved(tmp_path, "offsets.csv", RAMP - 128.0)], "negative"),
        ([saved(tmp_path, "light.tif", RAMP * 1.0, {"unit": "cd/m²"})], "--white-cd-m2"),
    ]:
        outcome = cli("thresholds", *arguments)
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert ramp.read_bytes() == before


def test_help_names_every_model(cli):
    text = "".join(cli("thresholds", "--help").out.split())
    assert [model for model in MODELS if model not in text] == []


@pytest.mark.parametrize("model", MODELS)
def test_compare_takes_every_model(cli, ramp, tmp_path, model):
    def score(step):
        coarse = saved(tmp_path, "coarse.png", RAMP // step * step)
        return cli("compare", coarse, ramp, "--ppd", 32, "--model", model, "--json").json["jnd"]

    assert 0 == score(1) < score(4) < score(16)


def test_compare_gets_the_files_grey_levels_and_pools_as_asked(cli, tmp_path):
    reference = np.full((64, 64), 127, np.uint8)
    test = reference.copy()
    test[10, 10:26] += 6
    files = saved(tmp_path, "test.png", test), saved(tmp_path, "reference.png", reference)
    for rule, expected in [("max", 2), ("watson", 4), ("teo-heeger", 8), ("frequency=4,space=1", 32)]:
        outcome = cli("compare", *files, "--ppd", 32, "--model", "chou-li", "--pooling", rule, "--json")
        assert outcome.json["jnd"] == pytest.approx(expected, rel=1e-3)
