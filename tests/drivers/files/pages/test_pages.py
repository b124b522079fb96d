import base64

import pytest

from drivers.files.pages.shell import figure_uri, new_figure, render_page, significant


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.012345, "0.0123"), (-7.0, "-7.00"), (12345.6, "12346"), (0, "0"), (2e-9, "2.00e-09"), (None, "–")],
)
def test_significant_figures(value, text):
    assert significant(value) == text


def test_the_shell_escapes_its_values():
    assert "<h1>&lt;i&gt;</h1>" in render_page("drivers.files.pages", "page.html", title="<i>")


def test_a_figure_becomes_data():
    figure, (axes,) = new_figure()
    axes.plot([0, 1], gid="curve")
    kind, content = figure_uri(figure).split(",")
    assert kind == "data:image/svg+xml;base64"
    assert b'id="curve"' in base64.b64decode(content)
