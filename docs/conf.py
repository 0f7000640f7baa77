import logisticdisc

project = "logisticdisc"
release = logisticdisc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "code"
html_show_copyright = False
html_theme_options = {"page_width": "1100px"}

myst_enable_extensions = ["dollarmath", "amsmath"]
myst_heading_anchors = 3

autodoc_default_options = {"members": True}
autodoc_typehints = "none"
napoleon_use_ivar = True
