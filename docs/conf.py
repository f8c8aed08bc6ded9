"""The settings of the docs site, which `make docs` builds."""

import os
import sys
from pathlib import Path

import tofres

sys.path.insert(0, str(Path(__file__).parent))

project = "tofres"
release = tofres.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinxcontrib.katex",
    "public_api",
]
exclude_patterns = ["_build", "**.ipynb_checkpoints"]
nitpicky = True
smartquotes_action = "D"  # dashes only, as quoted strings are there to be copied

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]  # the form that forges render too
myst_heading_anchors = 4

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 600  # seconds a cell; on a new machine the first ones compile
nb_output_stderr = "remove"  # where a first run says that it is compiling
os.environ["PYTHONWARNINGS"] = "error::UserWarning"  # for the notebook; a TofresWarning is one

# KaTeX's script comes with its package, but its style sheet and fonts would come from the
# network. MathML needs neither, as the browser lays it out.
katex_options = 'output: "mathml"'
katex_css_path = "site.css"

default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # public_api puts the types beside the descriptions
napoleon_numpy_docstring = False
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"tofres {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
