"""Build with ``sphinx-build -W --keep-going docs docs/_build``; it needs no network."""

import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

from sphinx.util import logging

import pymc_lca

DOCS = Path(__file__).parent

project = "pymc-lca"
release = installed_version(project)

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"

# `name` in a docstring links to that function if it is ours, and is plain code otherwise.
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
# Napoleon's own Attributes section garbles several names on one line.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["tables.css"]


def copy_notebooks(app):
    """Sphinx reads only what lies under docs/."""
    shutil.rmtree(DOCS / "notebooks", ignore_errors=True)
    (DOCS / "notebooks").mkdir()
    for notebook in (DOCS.parent / "notebooks").glob("*.ipynb"):
        shutil.copy2(notebook, DOCS / "notebooks")


def link_to_copies(app, docname, source):
    """Pages link to the original notebooks, so that their links also work in the repository."""
    source[0] = source[0].replace("](../notebooks/", "](notebooks/")


def check_exports(app, env):
    documented = env.get_domain("py").objects
    for name in pymc_lca.__all__:
        if f"pymc_lca.{name}" not in documented:
            logging.getLogger(__name__).warning(f"pymc_lca.{name} is missing from docs/api.md")


def setup(app):
    app.connect("builder-inited", copy_notebooks)
    app.connect("source-read", link_to_copies)
    app.connect("env-updated", check_exports)
