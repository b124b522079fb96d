from typing import Literal

import pytest
from pydantic import BaseModel, ConfigDict, Field

from drivers.errors import InputError
from drivers.files.settings import read_settings


class Zone(BaseModel):
    kind: Literal["spot", "edge_leak"]
    limit: float = Field(1, gt=0)


class Plugin(BaseModel):
    model_config = ConfigDict(extra="allow")
    port: str = ""


class Sheet(BaseModel):
    distance_mm: float
    strict: bool = False
    size: tuple[float, float] = (1, 1)
    zones: list[Zone] = []
    grades: dict[str, Zone] = {}
    plugin: Plugin | None = None


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return read_settings(tmp_path / "s.toml", Sheet)

    return call


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_keys_match_in_any_case_but_users_names_keep_theirs(read, encoding):
    text = "Distance-MM = 500 # cd/m²\r\n[[ZONES]]\r\nKind = 'Edge leak'\r\n[Grades.A]\r\nKIND = 'spot'\r\n"
    assert read(text + "[plugin]\r\nPORT = 'COM3'\r\nBaudRate = 9600", encoding) == Sheet(
        distance_mm=500,
        zones=[Zone(kind="edge_leak")],
        grades={"A": Zone(kind="spot")},
        plugin=Plugin(port="COM3", BaudRate=9600),
    )


def test_slips_with_one_meaning_are_mended(read):
    text = "Line 3 recipe\ndistance_mm = 500,5 # far\nstrict = TRUE;\nsize = [1,5; 2]\n"
    text += "[plugin]\nport = “C:\\Users\\x”"
    assert read(text) == Sheet(
        distance_mm=500.5, strict=True, size=(1.5, 2), plugin=Plugin(port="C:\\Users\\x")
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("distanse_mm = 5", "did you mean 'distance_mm'"),
        ("distance_mm = 5\n[[zones]]\nkind = 'spot'\nlimt = 2", r"zones\[1\].limt.*did you mean 'limit'"),
        (
            "distance_mm = 5\n[[zones]]\nkind = 'spot'\nlimit = -2",
            r"zones\[1\].limit: .*greater than 0, got -2",
        ),
        ("strict = true", "distance_mm is missing"),
        ("distance_mm = 5\nDISTANCE_MM = 6", "given twice"),
        ("distance_mm = 1,200", "line 1"),
        ("strict true\ndistance_mm = 5", "line 1"),
        ('distance_mm = 5\n[plugin]\nport = "C:\\temp"', "single quotes"),
        ("size = " + "[" * 5000, "too deeply"),
        ("#" * 1_000_001, "too large"),
    ],
    ids=range(10),
)
def test_mistakes_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
