"""Sphinx's settings for `make docs`.

The source folder is the root of the repository, so that the README can be the front page.
"""

import sys
from pathlib import Path

import nash_env

# Our extension, `manual`, is not installed, so Sphinx must find it under scripts/.
sys.path.append(str(Path(__file__).parents[1] / "scripts"))

project = "nash-env"
release = nash_env.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "manual.extension"]

root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/tutorials/*.md", "docs/reference/*.rst"]
exclude_patterns = [".*", "build", "results"]

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 4
smartquotes = False  # smart quotes would turn a flag's two hyphens into a dash

default_role = "literal"  # docstrings put code in single backticks, as Markdown does
autodoc_mock_imports = ["stable_baselines3", "tensordict", "torch", "torchrl"]
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"nash-env {release}"
# At this font size, 100 columns of code fit on the page.
html_theme_options = {"light_css_variables": {"code-font-size": "73%"}}
html_copy_source = False
html_show_copyright = False
