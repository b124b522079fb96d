import numpy as np
import pytest
from PIL import Image
from pytest import approx

GAIN, READ_E, DSNU_E, PRNU, EFFICIENCY, DARK_E_S = 0.25, 10, 4, 0.01, 0.5, 300
SHAPE = 96, 128


def write_series(folder, *, mosaic=1.0, bend=0.0, offset=40):
    """A 12-bit camera with true Poisson noise. It clips between the last two steps."""
    rng = np.random.default_rng(0)
    gains, offsets = rng.normal(1, PRNU, SHAPE), rng.normal(0, DSNU_E, SHAPE)
    gains[::2, ::2] *= mosaic
    (folder / "my frames").mkdir()
    lines = ["# A made-up camera", "v 4.0", "n 12 128 96"]
    for photons, count in [*((p, 2) for p in range(1000, 35000, 3000)), (16000, 8)]:
        for lit in (True, False):
            lines.append(f"b {photons * 1000} {photons}.0" if lit else f"d {photons * 1000}")
            for _ in range(count):
                charge = rng.poisson(lit * photons * EFFICIENCY * gains + DARK_E_S * photons * 1e-6)
                charge = charge * (1 - bend * charge / 16000) + offsets + rng.normal(0, READ_E, SHAPE)
                frame = np.clip(np.rint(offset + GAIN * charge), 0, 4095).astype(np.uint16)
                Image.fromarray(frame).save(folder / "my frames" / f"{len(lines)}.png", compress_level=0)
                lines.append(f"i my frames\\{len(lines)}.png")
    (folder / "data.txt").write_text("\n".join(lines) + "\n")
    return folder / "data.txt"


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    return write_series(tmp_path_factory.mktemp("emva"))


@pytest.fixture
def edited(cli, series):
    def run(edit, *options, encoding="utf-8"):
        series.with_name("edited.txt").write_text(edit(series.read_text()), encoding=encoding)
        return cli("sensor", series.with_name("edited.txt"), *options)

    return run


def test_the_figures_are_those_the_frames_were_made_with(cli, series):
    result = cli("sensor", series, "--json").json
    assert result["gain_dn_per_e"] == approx(GAIN, rel=0.02)
    assert result["dark_noise_dn"] == approx(np.hypot(GAIN * READ_E, 12**-0.5), rel=0.02)
    assert result["dark_noise_e"] == approx(READ_E, rel=0.03)
    assert result["prnu_percent"] == approx(100 * PRNU, rel=0.02)
    assert result["dsnu_e"] == approx(DSNU_E, rel=0.05)
    assert result["quantum_efficiency_percent"] == approx(100 * EFFICIENCY, rel=0.02)
    assert result["dark_current_e_s"] == approx(DARK_E_S, rel=0.05)
    assert result["saturation_e"] == approx(15500, rel=0.02)
    assert result["dynamic_range_db"] == approx(20 * np.log10(15500 / 10.5), abs=0.3)
    assert -0.03 < result["linearity_error_min_percent"] < result["linearity_error_max_percent"] < 0.03
    assert result["warnings"] == []


def test_a_bent_response_and_a_clipped_dark_are_seen(cli, tmp_path):
    result = cli("sensor", write_series(tmp_path, bend=0.04, offset=2), "--json").json
    # A parabola that sags by 3 % over the range strays about +0.4 and -0.8 % from its best line.
    assert 0.3 < result["linearity_error_max_percent"] < 0.7 < -result["linearity_error_min_percent"] < 1.2
    assert any("clipped at 0" in warning for warning in result["warnings"])


def test_a_mosaic_is_measured_one_colour_at_a_time(cli, tmp_path):
    path = write_series(tmp_path, mosaic=0.5)
    assert "--bayer-site" in cli("sensor", path).err
    result = cli("sensor", path, "--bayer-site", 2, "--json").json
    assert (result["prnu_percent"], result["quantum_efficiency_percent"]) == approx((1, 50), rel=0.05)


def test_however_the_descriptor_was_saved(edited):
    plain = edited(str, "--json").json
    assert edited(lambda t: t.replace("000.0", "000,0").replace("\nb ", "\n\n B\t"), "--json").json == plain
    assert edited(lambda t: "Camera 7\n" + t.replace("\\", "/"), "--json", encoding="utf-16").json == plain


def test_figures_that_the_frames_do_not_give_are_left_out(edited):
    outcome = edited(lambda text: text[: text.index("b 25000000")])
    assert outcome.status == 0 and "does not pass saturation" in outcome.err
    missing = [line.split()[0] for line in outcome.out.splitlines() if "not measurable" in line]
    assert missing == ["DSNU", "PRNU", "Saturation", "Dynamic"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("n 12 128 96", "", "not an EMVA 1288 descriptor"),
        ("n 12 128 96", "n 12 96 128", "is 128 x 96 pixels"),
        ("n 12", "n 10", "says 10 bits"),
        ("1000000 1000.0", "1000000", "line 4: expected 'b NANOSECONDS PHOTONS'"),
        ("\\4.png", "\\gone.png", "line 5: the frame"),
        ("\\4.png", "\\5.png", "each listed once"),
        ("d 1000000\n", "d 1000001\n", "no dark pair"),
        ("d 1000000\n", "x 1000000\n", "line 7: expected"),
    ],
)
def test_mistakes_are_named(edited, old, new, words):
    outcome = edited(lambda text: text.replace(old, new))
    assert outcome.status == 2 and words in outcome.err


def test_a_real_ccd_agrees_with_the_reference_implementation(cli, shared_data):
    result = cli("sensor", shared_data / "emva1288" / "EMVA1288_Data.txt", "--json").json
    figures = result["gain_dn_per_e"], result["dark_noise_dn"], result["prnu_percent"]
    assert figures == approx((0.2814, 3.073, 0.433), rel=0.02)


@pytest.mark.parametrize("clamped", [False, True])
def test_dark_current_from_exposures_that_have_no_lit_step(cli, tmp_path, clamped):
    """The lamp is varied at one exposure. The longest dark exposure saturates."""
    rng, lines = np.random.default_rng(0), ["n 12 128 96"]
    steps = [(0.001, photons) for photons in range(1000, 35000, 6000)]
    for exposure_s, photons in steps + [(time_s, 0) for time_s in (0.001, 0.5, 1, 2, 4, 100)]:
        lines.append(f"b {exposure_s * 1e9:.0f} {photons}" if photons else f"d {exposure_s * 1e9:.0f}")
        for _ in range(2):
            dark_e = DARK_E_S * exposure_s
            charge = rng.poisson(photons * EFFICIENCY + dark_e, SHAPE) + rng.normal(0, READ_E, SHAPE)
            frame = np.clip(np.rint(200 + GAIN * (charge - clamped * dark_e)), 0, 4095).astype(np.uint16)
            Image.fromarray(frame).save(tmp_path / f"{len(lines)}.png", compress_level=0)
            lines.append(f"i {len(lines)}.png")
    (tmp_path / "data.txt").write_text("\n".join(lines))
    result = cli("sensor", tmp_path / "data.txt", "--json").json
    assert (result["dark_current_e_s"], result["dark_noise_e"]) == approx((DARK_E_S, READ_E), rel=0.05)

    (tmp_path / "data.txt").write_text("\n".join(lines[:-12]))
    result = cli("sensor", tmp_path / "data.txt", "--json").json
    assert result["dark_current_e_s"] is None
    assert any("dark-only" in warning for warning in result["warnings"])
