"""No module imports itself by way of others, and no folder outgrows a glance."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

from tests.paths import ROOT

MOST_MODULES = 13
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("instrument", "calibration", "drivers")
    for path in (ROOT / package).rglob("*.py")
}


def imports(path):
    """Also those inside functions, and those for the type checker."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for name in node.names:
                yield module if (module := f"{node.module}.{name.name}") in SOURCES else node.module
        elif isinstance(node, ast.Import):
            yield from (name.name for name in node.names)


def test_no_import_circle():
    graph = {module: set(imports(path)) & SOURCES.keys() for module, path in SOURCES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_no_folder_but_the_commands_holds_more_than_about_a_dozen_modules():
    counts = Counter(path.parent for path in SOURCES.values() if path.name != "__init__.py")
    del counts[ROOT / "instrument" / "cli"]
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}
