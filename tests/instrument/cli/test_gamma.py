import pytest
from PIL import Image
from pytest import approx

from tests.paths import FIXTURES

CODES = range(0, 256, 15)


def light(code, gamma=2.3, white=350.0):
    return round(0.4 + (white - 0.4) * (code / 255) ** gamma, 4)


def lines(form, head="", codes=CODES):
    return head + "".join(form(code, light(code)) + "\n" for code in codes)


def argyll(keywords):
    greys = lines(lambda c, y: f"1 {c / 2.55:.4f} {c / 2.55:.4f} {c / 2.55:.4f} 1 {y / 3.5:.6f} 1")
    return (
        f"CTI3\n{keywords}\nBEGIN_DATA_FORMAT\nSAMPLE_ID RGB_R RGB_G RGB_B XYZ_X XYZ_Y XYZ_Z\n"
        f"END_DATA_FORMAT\nNUMBER_OF_SETS 19\nBEGIN_DATA\n{greys}2 100 50 0 9 9 9\nEND_DATA\n"
        "CAL\nBEGIN_DATA_FORMAT\nRGB_I RGB_R\nEND_DATA_FORMAT\nBEGIN_DATA\n0 0\n1 1\nEND_DATA\n"
    )


@pytest.fixture
def gamma(cli, tmp_path):
    def run(text, *options, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding=encoding)
        return cli("gamma", tmp_path / "table.csv", "--json", *options)

    return run


LAYOUTS = {
    "no headings": lines(lambda c, y: f"{c},{y}"),
    "unknown headings": lines(lambda c, y: f"{c};{y}".replace(".", ","), "Messung 12;\nStufe;Wert\n"),
    "bare list": lines(lambda c, y: f"{y}", "Luminance\n"),
    "swapped": lines(lambda c, y: f"{y}\t{c}", "LUMINANCE\tGREY LEVEL\n"),
    "percent": lines(lambda c, y: f"{c / 2.55:.4f}%,{y}", "Level (%),Lv\n"),
    "foot-lamberts": lines(lambda c, y: f"{c} {y / 3.42626}", "# Grey level Luminance (fL)\n"),
    "repeats": lines(lambda c, y: f"{c / 255} {y} nan {y}", "Intensity Luminance0 Luminance1 Luminance2\n"),
    "xyY": lines(lambda c, y: f"{c // 15},{c},0.31,0.33,{y}", "No.,Code,x,y,Y\n"),
    "one case": lines(lambda c, y: f"{c},1,{y},3,0.31,0.33", "LEVEL,X,Y,Z,X,Y\n"),
    "target": lines(lambda c, y: f"{c},{c},{y}", "Level,Target luminance,Measured luminance\n"),
    "mixed case": lines(lambda c, y: f"{c},1,{y},3,0.31,0.33", "level,x,y,z,X,Y\n"),
    "triples": lines(lambda c, y: f"{c},{c},{c},{y}\n{c},7,0,5", "R,G,B,Y\n"),
    "hex": lines(
        lambda c, y: f" 1 {y} #{c:02x}{c:02x}{c:02x} 1 0.0\n 2 5 #0102{c:02x} 1 0.0", "# 49 #ff0000\n"
    ),
    "wide": lines(lambda c, y: f"{c},{y / 4},{y}", "Level,Red,White\n"),
    "named rows": lines(lambda c, y: f"red,{c},{y / 4}\nwhite,{c},{y}", "Channel,Level,Lv\n"),
    "sections": lines(lambda c, y: f"{c},10:35,9,0.3,{y},", "No.,量測時間,Y,y,Lv,\nWhite, , , , ,\n")
    + lines(lambda c, y: f"{c},10:36,9,0.3,{y / 4},", "Red, , , , ,new meter\n")
    + lines(lambda c, y: f"{c},10:37,9,0.3,{y / 2},", "Cyan\n"),
    "argyll": argyll('LUMINANCE_XYZ_CDM2 "330 350.0 380"'),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_curve(gamma, layout):
    result = gamma(LAYOUTS[layout], encoding="utf-16" if layout == "swapped" else "utf-8-sig").json
    assert (result["gamma"], result["white_cd_m2"], result["black_cd_m2"]) == approx(
        (2.3, 350, 0.4), rel=1e-3
    )


def test_primaries_alone_are_summed_with_black_counted_once(gamma):
    text = "".join(
        f"{name},X,Y,Z,x,y\n" + "".join(f"{c},1,{light(c, white=white)},1,0.3,0.3\n" for c in reversed(CODES))
        for name, white in (("Red", 80.4), ("Green", 240.4), ("Blue", 30))
    )
    result = gamma(text).json
    assert (result["gamma"], result["white_cd_m2"], result["black_cd_m2"]) == approx(
        (2.3, 350, 0.4), rel=1e-3
    )
    assert result["channel_gammas"] == approx({"red": 2.3, "green": 2.3, "blue": 2.3}, rel=1e-3)
    assert "sum of red, green and blue" in result["warnings"][0]


@pytest.mark.parametrize("text", [argyll(""), lines(lambda c, y: f"{c},{y}", "Level,Relative luminance\n")])
def test_relative_readings_give_no_cd_m2(gamma, text):
    result = gamma(text).json
    assert result["white_cd_m2"] is None and result["black_cd_m2"] is None
    assert result["contrast_ratio"] == approx(875, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "option", "value"),
    [
        (lines(lambda c, y: f"{c},{y}", codes=CODES[:-1]), "--top-level", 255),
        (lines(lambda c, y: f"{c},{y * 0.95},{y},{y * 1.1}"), "--column", 3),
        (lines(lambda c, y: f"{c},0.31,0.33,{y}", "level,x,y,y\n"), "--column", 4),
        (lines(lambda c, y: f"{c},{y / 2},{y}", "Level,Lv before,Lv after\n"), "--column", 3),
    ],
)
def test_what_a_file_leaves_open_is_asked_for(gamma, text, option, value):
    refused = gamma(text)
    assert refused.status == 2 and option in refused.err
    assert gamma(text, option, value).json["white_cd_m2"] == approx(350, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("hello\nworld\n", "no readings"),
        ("0.4\n20\nERR\n200\n350\n", "'ERR' is not a reading"),
        ("Level\n0\n85\n170\n255\n", "like levels"),
        (lines(lambda c, y: f"{c},{y}\n{c},{y / 4}"), "several ramps"),
        ("0,350\n128,70\n255,1\n", "does not rise"),
        (lines(lambda c, y: f"{c},0.31,0.33", "Level,x,y\n"), "clearly the luminance"),
        (argyll("")[:400], "stops before END_DATA"),
        (argyll("").replace("2 100 50 0 9 9 9\n", ""), "NUMBER_OF_SETS"),
    ],
)
def test_bad_tables_are_refused(gamma, text, words):
    outcome = gamma(text)
    assert outcome.status == 2 and words in outcome.err and "table.csv" in outcome.err


@pytest.mark.parametrize(
    ("form", "words"),
    [
        (lambda c, y: f"{c},{min(y, 250)}", "clips"),
        (lambda c, y: f"{c},{y / 2 if c == 150 else y}", "from a rising curve"),
        (lambda c, y: f"{c},{'over' if c == 150 else y}", "begins '150'"),
        (lambda c, y: f"{c},{y}" if c else "", "black is extrapolated"),
    ],
)
def test_doubts_are_told(gamma, form, words):
    assert words in gamma(lines(form)).err


def test_the_summary_and_the_plot(cli, tmp_path):
    outcome = cli("gamma", FIXTURES / "grey-ramp.csv", "--out", tmp_path)
    assert (outcome.status, outcome.err) == (0, "")
    assert "Gamma     2.300" in outcome.out and "875 : 1" in outcome.out
    with Image.open(tmp_path / "gamma.png") as plot:
        assert plot.convert("L").getextrema()[0] < 64
    assert ".svg" in cli("gamma", FIXTURES / "grey-ramp.csv", "--out", tmp_path / "plot.csv").err


# White and black as the files hold them. Gamma is near the exponent through mid grey alone.
@pytest.mark.parametrize(
    ("name", "white", "black", "mid_grey_gamma"),
    [
        ("CA410_Measure.csv", 730.06, 0, 2.4),
        ("LU.csv", 1010, 0.0008, 2.2),
        ("Monitor.ti3", 116.99, 0.1645, 2.2),
        ("profile_tags_targ.ti3", None, None, 2.2),
        ("hrl_max7full.csv", 506.64, 0, 2.7),
        ("tg270_measured_luminance.txt", 206.5, 0.44, 1.8),
        ("uLR_HP_LP2065.txt", 188.02, 0.284, 2.2),
    ],
)
def test_real_tables(cli, shared_data, name, white, black, mid_grey_gamma):
    result = cli("gamma", shared_data / "gamma" / name, "--json").json
    assert result["white_cd_m2"] == (white and approx(white, rel=1e-3))
    assert result["black_cd_m2"] == (black and approx(black, rel=1e-3))
    assert result["gamma"] == approx(mid_grey_gamma, rel=0.1)


def coloured(codes, units):
    rows = [(code, unit) for unit in units for code in codes]
    return "".join(
        f"{n} {light(code) + 0.001 * (code == 1):.4f} #{code * unit:06x}\n"
        for n, (code, unit) in enumerate(rows, 1)
    )


@pytest.mark.parametrize("codes", [(0, 1, 255), (0, 1, 2, 3, 255), (0, 254, 255)])
def test_levels_beside_black_or_white_give_no_gamma(gamma, codes):
    primaries = coloured(codes, (0x10000, 0x100, 1))
    result = gamma(coloured(CODES, [0x10101]) + primaries).json
    assert (result["gamma"], result["channel_gammas"]) == (approx(2.3, abs=0.01), {})
    for alone in (primaries, coloured(codes, [0x10101])):
        assert "middle levels" in gamma(alone).json["error"]
