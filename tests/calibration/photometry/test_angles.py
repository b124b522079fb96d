import numpy as np
import pytest

from calibration.photometry.angles import AngleTable
from calibration.photometry.tone import ToneCurve
from drivers import InputError

HEADINGS = "angle_deg,level,luminance_cd_m2\n"
ROWS = "0,255,500\n30,255,400\n0,0,0.5\n30,0,1.0\n"


def table_of(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "angles.csv").write_text(text, encoding)
    return AngleTable.from_file(path)


@pytest.mark.parametrize("level", [0, 10, 32, 128, 255])
def test_a_level_between_two_mixes_their_light(tmp_path, level):
    tone, share = ToneCurve(kind="power", gamma=2.2, white_cd_m2=500, black_cd_m2=0.5), (level / 255) ** 2.2
    factor = table_of(tmp_path, HEADINGS + ROWS).factor(level, tone, np.array([0, 30]))
    assert factor == pytest.approx([1, (1 + 399 * share) / (0.5 + 499.5 * share)])


def test_a_spreadsheets_table_reads_like_a_clean_one(tmp_path):
    text = "Panel 7\nLevel;Luminance (cd/m²);Angle (°)\n255;500;0\n255;400;-30\n0;0,5;0\n0;1,0;30°\n"
    assert table_of(tmp_path, text, "utf-16") == table_of(tmp_path, HEADINGS + ROWS)


def test_a_black_without_light_is_left_out(tmp_path):
    table = table_of(tmp_path, HEADINGS + "0,255,500\n30,255,400\n0,0,0\n30,0,0\n")
    assert [curve.level for curve in table.curves] == [255]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ROWS, "headings"),
        (HEADINGS, "no readings"),
        (HEADINGS + "10,255,500\n30,255,400\n", "at 0°"),
        (HEADINGS + "0,255,500\n0.5,255,400\n", "in degrees"),
        (HEADINGS + ROWS + "20,0.5,100\n", "whole number"),
        (HEADINGS + ROWS + "20,255,\n", "missing"),
        (HEADINGS + ROWS + "20,255,450000\n", "decimal marks"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        table_of(tmp_path, text)
