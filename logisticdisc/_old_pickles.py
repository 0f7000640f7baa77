"""Let plain pickles of earlier releases find the classes that have since moved.

A fit pickles as a versioned record. But what its methods return, such as a summary or a
ROC curve, pickles in Python's usual way, under the name of the module of its class.
"""

import importlib
import sys
import types

# From each old module to the modules that now have its classes.
_MOVED_MODULES = {
    "_allocation.curves": ["_postfit.prediction.curves"],
    "_allocation.scored": ["_postfit.prediction.scored"],
    "_data.design": ["_data.designs", "_data.column_design", "_data.formula.design"],
    "_data.environment": ["_data.formula.environment"],
    "_data.factors": ["_data.formula.factors"],
    "_graphics.curves": ["_postfit.plots.curves"],
    "_graphics.estimates": ["_postfit.plots.estimates"],
    "_graphics.notebook": ["_postfit.plots.notebook"],
    "_inference.diagnostics": ["_postfit.inference.diagnostics"],
    "_inference.intervals": ["_postfit.prediction.intervals"],
    "_inference.outcomes": ["_postfit.inference.outcomes"],
    "_inference.separation": ["_postfit.inference.separation"],
    "_results.effects": ["_base.effects"],
    "_results.paper_table": ["_base.paper_table"],
    "_results.population": ["_base.population"],
    "_results.summary": ["_base.summary", "_base.summary2"],
    "_sampling.survey": ["_parts.sampling.survey"],
    "classical._intervals": ["classical._densities"],
}
# Classes that have left a module which is still there: their old and new modules.
_MOVED_CLASSES = {"Summary2": ("_base.summary", "_base.summary2")}


class _MovedModule(types.ModuleType):
    """Stands under a module's old name, and imports the new ones when it is asked."""

    def __init__(self, old: str, new: list[str]) -> None:
        super().__init__(old)
        self._new = new

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # tools that walk sys.modules must import nothing
            raise AttributeError(name)
        for new in self._new:
            module = importlib.import_module(f"logisticdisc.{new}")
            if hasattr(module, name):
                return getattr(module, name)
        raise AttributeError(f"{self.__name__} had no {name!r} that is still there.")


def register_old_modules() -> None:
    """Let ``pickle`` find classes under the modules that they were released in."""
    for old, new in _MOVED_MODULES.items():
        name = f"logisticdisc.{old}"
        package = name.rpartition(".")[0]
        sys.modules.setdefault(package, types.ModuleType(package))
        sys.modules[name] = _MovedModule(old=name, new=new)
    for name, modules in _MOVED_CLASSES.items():
        left, joined = (importlib.import_module(f"logisticdisc.{m}") for m in modules)
        setattr(left, name, getattr(joined, name))
