import inspect
import pkgutil
import re
from pathlib import Path

import logisticdisc

project = "logisticdisc"
release = logisticdisc.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"logisticdisc {release}"
html_show_copyright = False

myst_enable_extensions = ["dollarmath", "amsmath"]
myst_heading_anchors = 3

# What users only get back from a method, and never build.
LISTED = Path(__file__).with_name("reference.md").read_text(encoding="utf-8")
RETURNED = {
    name: where
    for where, name in re.findall(r"~logisticdisc\.([\w.]+)\.([A-Z]\w+)", LISTED)
    if where != "sklearn"
}


def own_methods(path):
    """List the public methods of a class, without those of other packages."""
    return [
        name
        for name, member in inspect.getmembers(
            pkgutil.resolve_name(path), inspect.isroutine
        )
        if name[0] != "_"
        and (getattr(member, "__module__", "") or "").startswith(project)
    ]


autosummary_context = {
    "own_methods": {
        path: own_methods(path) for path in re.findall(r"~([\w.]+\.[A-Z]\w+)", LISTED)
    },
    "returned": list(RETURNED),
    "foreign_bases": "LikelihoodModel, Model, LikelihoodModelResults, BaseEstimator, "
    "ClassifierMixin, _MetadataRequester, ContrastResults, MultiCompResult, "
    "object",
}
autodoc_default_options = {"exclude-members": "set_fit_request, set_score_request"}
autodoc_typehints = "none"
autodoc_member_order = "groupwise"

# Types in docstrings become links, with no need of a network while building.
STATSMODELS = "www.statsmodels.org/stable/dev/generated"
ELSEWHERE = {
    "DataFrame": "pandas.pydata.org/docs/reference/api/pandas.DataFrame.html",
    "Series": "pandas.pydata.org/docs/reference/api/pandas.Series.html",
    "ndarray": "numpy.org/doc/stable/reference/generated/numpy.ndarray.html",
    "array_like": "numpy.org/doc/stable/glossary.html#term-array_like",
    "Generator": "numpy.org/doc/stable/reference/random/generator.html",
    "Axes": "matplotlib.org/stable/api/_as_gen/matplotlib.axes.Axes.html",
    "Figure": "matplotlib.org/stable/api/_as_gen/matplotlib.figure.Figure.html",
    "ContrastResults": f"{STATSMODELS}/statsmodels.stats.contrast.ContrastResults.html",
}
ELSEWHERE["matplotlib.figure.Figure"] = ELSEWHERE["Figure"]
ELSEWHERE["statsmodels.stats.contrast.ContrastResults"] = ELSEWHERE["ContrastResults"]
napoleon_use_ivar = True
napoleon_use_param = False  # so that parameters described together stay together
napoleon_preprocess_types = True
napoleon_type_aliases = {
    **{name: f"`{name} <https://{page}>`__" for name, page in ELSEWHERE.items()},
    **{name: f"~logisticdisc.{where}.{name}" for name, where in RETURNED.items()},
}


COLON = "\N{RATIO}"


def hide_colons(app, what, name, obj, options, lines):
    """Keep Napoleon from reading the start of a property's sentence as its type."""
    if what in ("property", "attribute") and lines:
        lines[0] = lines[0].replace(": ", f"{COLON} ")


def restore_colons(app, what, name, obj, options, lines):
    lines[:] = [line.replace(COLON, ":") for line in lines]


def find_by_name(app, env, node, text):
    """Link a bare name, such as `LogisticResults`, to the class of that name."""
    if node.get("refdomain") != "py":
        return None
    node["refspecific"] = True
    domain, target = env.get_domain("py"), node["reftarget"]
    if not target[:1].isupper():
        return None
    return domain.resolve_xref(
        env, node["refdoc"], app.builder, "obj", target, node, text
    )


def setup(app):
    app.connect("autodoc-process-docstring", hide_colons, priority=100)
    app.connect("autodoc-process-docstring", restore_colons, priority=900)
    app.connect("missing-reference", find_by_name)
