from contextlib import closing

from python_calamine import CalamineWorkbook

from instrument.cli.app import run
from instrument.station.storage import workbook
from instrument.station.storage.store import Store
from tests.instrument.station.quality.test_summary import measured
from tests.instrument.station.storage.test_store import NOON

SERIALS = ["=1+1", "007", "#N/A", "面板_x0041_", "1E5"]


def test_another_library_reads_the_text_the_numbers_and_the_defects(tmp_path, monkeypatch, capsys):
    with closing(Store.local(tmp_path)) as store:
        store.add([measured(serial, 0, 0.6 * n, warnings=["a\x07b"]) for n, serial in enumerate(SERIALS)])
    out = tmp_path / "shift.XLSX"
    assert run(["results", "--data", str(tmp_path), "--out", str(out)]) == 0
    written = out.read_bytes()
    with out.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    panels, limits, defects = (
        [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
        for rows in (book.get_sheet_by_name(name).to_python() for name in ("Panels", "Limits", "Defects"))
    )
    assert [row["serial"] for row in panels] == SERIALS
    assert (panels[1]["jnd"], panels[1]["time_utc"]) == (0.6, NOON.replace(tzinfo=None))
    assert len(limits) == 15
    assert [(d["serial"], d["x_mm"], d["y_mm"], d["right_percent"]) for d in defects] == [
        ("1E5", 40, 1, 100)
    ] * 2

    monkeypatch.setattr(workbook, "MOST_ROWS", 10)
    assert run(["results", "--data", str(tmp_path), "--out", str(out)]) == 2
    assert "shorter period" in capsys.readouterr().err
    assert out.read_bytes() == written
