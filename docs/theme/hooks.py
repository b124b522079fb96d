"""What MkDocs adds to the plain pages: the API reference, and the files outside docs/ that they link to."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

DOCS = Path(__file__).parent.parent
API_MARK = "<!-- public names -->"
LINK_OUT = re.compile(r"\[([^\]]*)\]\(\.\./([^)#]*)[^)]*\)")
# The rest of a calibration is internal.
MEMBERS = {"Calibration": "[id, created_utc, expires_utc, camera, panel, warnings, save, write_certificate]"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    links = (link for page in files.documentation_pages() for link in LINK_OUT.finditer(page.content_string))
    for name in {link[2] for link in links if _is_copied(link[2])}:
        files.append(File.generated(config, name, abs_src_path=str(DOCS.parent / name)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = LINK_OUT.sub(
        lambda link: f"[{link[1]}]({link[2]})" if _is_copied(link[2]) else link[1], markdown
    )
    return markdown.replace(API_MARK, _api()) if API_MARK in markdown else markdown


def _is_copied(name: str) -> bool:
    """A link to a folder, or to a page that is not part of the manual, becomes plain text."""
    return (DOCS.parent / name).is_file() and not name.endswith(".md")


def _api() -> str:
    """An entry for each name in the first table of python.md."""
    table = (DOCS / "python.md").read_text(encoding="utf-8").split("| `Photometer(")[0]
    modules: dict[str, list[str]] = {}
    for module, names in re.findall(r"^\| `([\w.]+)` \| (.*?) \|", table, re.M):
        modules.setdefault(module, []).extend(re.findall(r"`(\w+)`", names))
    entries = []
    for module, names in modules.items():
        entries.append(f"## {module}")
        for name in names:
            options = f"\n    options:\n      members: {MEMBERS[name]}" if name in MEMBERS else ""
            entries.append(f"::: {module}.{name}{options}")
    return "\n\n".join(entries)
