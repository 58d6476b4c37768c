"""Sphinx's settings. The build reads only Markdown and pictures: it imports no part of gadus."""

import tomllib
from pathlib import Path

project = "gadus"
author = "The gadus contributors"
copyright = f"2026, {author}"
release = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"][
    "version"
]

extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the two hyphens of a flag into a dash

html_theme = "furo"
html_title = f"gadus {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
