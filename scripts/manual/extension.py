"""Our Sphinx extension, which adds the navigation and the reference to the manual.

Thanks to it, the Markdown pages and the docstrings need no markup that only Sphinx understands.
"""

import re
import shutil
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

from manual import reference


def setup(app: Sphinx) -> None:
    """Connect this extension's handlers to the events of `app`. Sphinx calls this at start-up."""
    app.connect("builder-inited", lambda app: reference.write_pages(Path(app.srcdir)))
    app.connect("source-read", _add_navigation)
    app.connect("autodoc-process-docstring", _convert_docstring)
    app.connect("build-finished", _add_front_page)


def _toctree(pages: list[str], *options: str) -> str:
    """Return Markdown for a `toctree` directive that lists the document names `pages`.

    Each of `options`, such as ":hidden:", gets a line. The text opens with a blank line, so it can
    be appended to a page.
    """
    return "\n".join(["", "", "```{toctree}", *options, "", *pages, "```", ""])


def _add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Append tables of contents to `source[0]`, the text of `page`, if it is one that needs them.

    The front page gets the sidebar, with a section for each table of docs/index.md. Sphinx warns
    of any page that those tables lack. The page docs/reference gets the list of reference pages.
    """
    if page == app.config.root_doc:
        source[0] += _toctree(["docs/index"], ":hidden:")
        contents = (app.srcdir / "docs/index.md").read_text("utf-8")
        for section in contents.split("\n## ")[1:]:
            names = re.findall(r"^\| \[.*?\]\((.*?)\.md\)", section, re.MULTILINE)
            caption = f":caption: {section.splitlines()[0]}"
            source[0] += _toctree([f"docs/{name}" for name in names], ":hidden:", caption)
    elif page == "docs/reference":
        source[0] += _toctree([f"reference/{name}" for name in reference.PAGES], ":maxdepth: 1")


def _convert_docstring(
    app: Sphinx, kind: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Convert the `lines` of a docstring to reStructuredText, in place.

    Autodoc passes the other arguments, which are not used.
    """
    lines[:] = reference.as_rst("\n".join(lines)).splitlines()


def _add_front_page(app: Sphinx, error: Exception | None) -> None:
    """Copy the README's built page to index.html, unless the build ended with an `error`."""
    if error is None:
        shutil.copyfile(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")
