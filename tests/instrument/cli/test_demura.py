"""`photometer demura`, and the files that it writes."""

import json
import zipfile

import numpy as np
import pytest
import tifffile
from PIL import Image

from drivers import InputError
from instrument import Correction, Viewing
from tests.benches import small_bench
from tests.instrument.measurements.demura.panels import grey, jnd, oled_mura, truth
from tests.instrument.offline.photos.scene import Scene, spot, true_luminance, write_photos
from tests.paths import FIXTURES

SHAPE, SHARES, SAMPLE = (110, 160), (0.2126, 0.7152, 0.0722), FIXTURES / "correction-v1.demura"


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """An OLED, whose true luminances are saved as 32.npy, 64.npy and 128.npy."""
    monkeypatch.chdir(tmp_path)
    bench = small_bench(panel={"black_cd_m2": 0})
    bench.load_panel(mura=oled_mura(SHAPE))
    for level in (32, 64, 128):
        np.save(f"{level}.npy", bench.true_luminance(level))
    return bench


def test_tables_give_a_correction_whose_prediction_holds(cli, bench, tmp_path):
    result = cli("demura", "*.npy", "--ppd", 50, "--json")
    assert result.status == 0 and not result.json["verified"] and "not verified" in result.err
    correction = Correction.load("demura/panel.demura")
    assert correction.as_json() == result.json
    for row in correction.results:
        before, after = (jnd(xyz[..., 1], Viewing(50)) for xyz in truth(bench, correction, row.level))
        assert (row.jnd_before, row.jnd_after) == pytest.approx((before, after), abs=0.1)
    before, after = (jnd(xyz[..., 1], Viewing(50)) for xyz in truth(bench, correction, 45))
    assert after < before / 5
    assert "NOT verified" in (tmp_path / "demura" / "demura.html").read_text("utf-8")


def test_the_warning_of_each_file_is_kept(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for level, hot_pixels in ((64, 10), (128, 20)):
        counts = np.random.default_rng(level).normal(60_000 * (level / 255) ** 2.2, 10, (100, 100))
        counts[50, : 4 * hot_pixels : 4] = 65535
        tifffile.imwrite(f"{level}.tif", counts.astype(np.uint16))
    doubts = cli("demura", "*.tif", "--ppd", 50, "--json").json["doubts"]
    shares = [doubt["message"].split(" of the image")[0] for doubt in doubts if doubt["cause"] == "file"]
    assert shares == ["0.1 %", "0.2 %"]


def test_a_looser_target_takes_a_smaller_table_and_an_impossible_one_fails(cli, bench):
    sizes = []
    for target in (0.5, 2.5):
        assert cli("demura", "*.npy", "--ppd", 50, "--target-jnd", target).status == 0
        correction = Correction.load("demura/panel.demura")
        assert all(jnd(truth(bench, correction, n)[1][..., 1], Viewing(50)) <= target for n in (32, 64, 128))
        sizes.append(correction.size_bytes)
    assert 3 * 110 * 160 > sizes[0] > 4 * sizes[1]
    result = cli("demura", "*.npy", "--ppd", 50, "--target-jnd", 0.5, "--block-px", 8)
    assert result.status == 1 and "NOT met" in result.out


def test_each_export_flattens_the_panel_by_its_own_formula(cli, bench, tmp_path):
    assert cli("demura", "*.npy", "--ppd", 50, "--export").status == 0
    notes = json.loads((tmp_path / "demura" / "demura.json").read_text("utf-8"))["exports"]
    scale, strength = (
        float(notes[name].split(" of ")[1].split(". ")[0]) for name in ("gamescope_red.png", "reshade.png")
    )
    green, shade = (
        np.asarray(Image.open(f"demura/{name}.png"), float) for name in ("gamescope_green", "reshade")
    )
    light = bench.true_luminance(64)
    for gain in (
        tifffile.imread("demura/gain-064.tif"),
        1 + scale * (green - 127) / (16 * 255) / (64 / 255),
        1 + strength * (1 - shade[..., 1] / 255),
    ):
        assert np.log(light * gain**2.2).std() < np.log(light).std() / 10


def test_photos_give_a_correction_on_the_screens_own_pixels(cli, tmp_path):
    scene = Scene(flaw=spot(-0.08, sigma_mm=6))
    write_photos(tmp_path / "photos", scene)
    light, pitch_mm = true_luminance(scene, 1.0)
    arguments = (
        "demura",
        tmp_path / "photos",
        "--panel-mm",
        "344x194",
        "--distance-mm",
        1000,
        "--out",
        tmp_path,
    )
    assert "--panel-px" in cli(*arguments).err
    assert cli(*arguments, "--levels", 128, "--panel-px", "344x194").status == 0
    drive = Correction.load(tmp_path / "panel.demura").apply(grey(light.shape, 128))
    viewing = Viewing.from_pitch(pitch_mm, 1000)
    assert jnd(light * (drive**2.2 @ SHARES), viewing) < jnd(light, viewing) / 3


def test_the_command_verifies_on_a_rig_unless_told_not_to(cli, tmp_path, calibration):
    calibration.save(tmp_path / "camera.cal")
    (tmp_path / "rig.toml").write_text("version = 1\n[simulated]\nseed = 1\n")
    arguments = "--rig", tmp_path / "rig.toml", "--calibration", tmp_path / "camera.cal", "--out", tmp_path
    arguments += "--levels", 128, "--frames", 2, "--json"
    assert cli("demura", *arguments).json["evidence"] == "verified"
    assert cli("demura", *arguments, "--no-verify").json["evidence"] == "measured"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give --rig"),
        ("32.npy 64.npy --ppd 50 --levels 64,32", "check the order"),
        ("32.npy 64.npy --ppd 50 --levels 32", "as many different greys"),
        ("32.npy --ppd 50 --levels 0", "black is never"),
        ("32.npy --ppd 50 --panel-px 110x160", "another shape"),
        ("32.npy --ppd 50 --panel-px 160000x110000", "at most"),
        ("32.npy --ppd 50 --frames 3", "leave out --frames"),
        ("32.npy", "the scale is missing"),
        ("panel2-32.npy --ppd 50", "give --levels"),
    ],
)
def test_mistakes_are_named(cli, bench, tmp_path, arguments, message):
    result = cli("demura", *arguments.split())
    assert result.status == 2 and message in result.err and not (tmp_path / "demura").exists()


def test_the_sample_opens_and_corrects_its_panel():
    """Its panel has a gamma of 2.2, and gives 10 % less light in its left half."""
    correction = Correction.load(SAMPLE)
    light = correction.apply(grey((48, 64), 100)) ** 2.2 @ SHARES
    assert light[:, :16].mean() / light[:, -16:].mean() == pytest.approx(1 / 0.9, rel=0.005)
    assert [result.level for result in correction.results] == [64, 128] and correction.size_bytes == 2 * 6 * 8
    for picture, message in (
        (grey((64, 48), 9), "shape"),
        (255 * grey((48, 64), 9), "by 255"),
        ("a", "numbers"),
    ):
        with pytest.raises(InputError, match=message):
            correction.apply(picture)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "update spatial-photometer"),
        ({"width_px": 10**9}, "at most"),
        ({"width_px": 640}, "does not fit"),
        ({"levels": [128, 64]}, "must rise"),
        ({"steps": [1, 1]}, "out of range"),
        ({"bits": "many"}, "damaged"),
    ],
)
def test_a_changed_file_is_refused(tmp_path, change, message):
    with zipfile.ZipFile(SAMPLE) as old, zipfile.ZipFile(tmp_path / "x", "w") as new:
        new.writestr("correction.json", json.dumps(json.loads(old.read("correction.json")) | change))
        new.writestr("table.npy", old.read("table.npy"))
    with pytest.raises(InputError, match=message):
        Correction.load(tmp_path / "x")


def test_a_damaged_file_is_refused_or_reads_the_same(tmp_path):
    whole, expected = SAMPLE.read_bytes(), Correction.load(SAMPLE).as_json()
    for at in range(0, len(whole), 11):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            (tmp_path / "x").write_bytes(damaged)
            try:
                assert Correction.load(tmp_path / "x").as_json() == expected
            except InputError as error:
                assert "correction" in str(error)


def test_a_table_that_is_not_just_the_panel_is_refused_or_doubted(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    light = np.random.default_rng(0).normal(100, 2, (40, 60))

    def run(table, *options):
        np.save("64.npy", table)
        return cli("demura", "64.npy", "--ppd", 50, *options)

    margin = run(np.pad(light, ((0, 0), (3, 0)), constant_values=0.5))
    assert margin.status == 2 and "left edge" in margin.err and not (tmp_path / "demura").exists()
    clipped = run(np.minimum(light, 100))
    assert "saturated" in clipped.err and "--allow-clipped" not in clipped.err
    assert "finer mura is not corrected" in " ".join(run(light, "--panel-px", "120x80").err.split())
    light[:4, 15:45] = 0.5
    notched = run(light)
    assert notched.status == 0 and "finer mura" not in notched.err
