import io
import os
import sys

import pytest

from drivers import DeviceError, Setup, operators
from drivers.operators import ConsoleOperator


def test_only_changes_are_asked_for(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n" * 20))
    operator, asked = ConsoleOperator(), []
    for name in ("PANEL", "DARK", "DARK", "PANEL", "PANEL", "TURNED_PANEL", *["SHIFTED_PANEL"] * 2, "PANEL"):
        operator.prepare(Setup[name])
        out, err = capsys.readouterr()
        assert not out
        asked.append(Setup[name].value in err)
    assert asked == [False, True, False, True, False, True, True, True, True]
    assert "upright again" in err


@pytest.mark.parametrize("stdin", [None, io.StringIO()])
def test_unanswered_question_is_an_error_and_leaves_the_set_up_unknown(monkeypatch, stdin):
    monkeypatch.setattr(sys, "stdin", stdin)
    operator = ConsoleOperator()
    for setup in (Setup.DARK, Setup.PANEL):
        with pytest.raises(DeviceError, match="standard input is closed"):
            operator.prepare(setup)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_keys_pressed_before_the_question_do_not_answer_it(monkeypatch):
    import select

    keyboard, terminal = os.openpty()
    with open(terminal) as stdin:  # noqa: PTH123
        os.write(keyboard, b"early\n")
        select.select([stdin], [], [], 10)
        monkeypatch.setattr(sys, "stdin", stdin)
        monkeypatch.setattr(operators, "say", lambda *_, **__: os.write(keyboard, b"in time\n"))
        assert operators.ask("Ready?") == "in time"
    os.close(keyboard)
