import io
import sys

import pytest

from instrument.cli.app import main


@pytest.mark.parametrize(("encoding", "unit"), [("cp936", "cd/m2"), ("ascii", "cd/m2"), ("cp1252", "cd/m²")])
def test_units_stay_readable_in_any_encoding(monkeypatch, encoding, unit):
    monkeypatch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), encoding))
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setattr(sys, "argv", ["photometer", "read", "--meter", "simulated"])
    with pytest.raises(SystemExit):
        main()
    print("3 µm ± 1, \N{SNOWMAN}")
    output.seek(0)
    said = output.read()
    assert unit in said and said.count("\\") == 1  # only the snowman has no plain spelling
