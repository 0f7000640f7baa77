"""Pin the public names and signatures; ``python -m tests.test_interface`` records them."""

import ast
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import logisticdisc as ld

RECORD = Path(__file__).with_name("interface.txt")
RELEASES = RECORD.with_name("release")


def signature(func):
    found = inspect.signature(func)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(inspect.Signature([p for p in bare if p.name != "self"]))


def members(cls, attributes=()):
    """List what the package defines, so that statsmodels' version does not matter."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("logisticdisc")]
    for name in sorted({*attributes, *(name for base in own for name in vars(base))}):
        if not name.startswith("_"):
            value = getattr(cls, name, None)
            yield name + (signature(value) if callable(value) else "")


def returned():
    """List the members of what the methods return, and the attributes of instances."""
    data = ld.datasets.load("endometrial")
    model = ld.MixtureLogit.from_formula("HG ~ EH", data)
    fit, mixture = model.fit(), ld.SmoothMixture(model.fit()).fit(bandwidth=0.2)
    for name, value in {
        "get_prediction()": fit.get_prediction(),
        "get_margeff()": fit.get_margeff(),
        "get_influence()": fit.get_influence(),
        "score_test()": model.fit_constrained("EH = 0").score_test(),
        "roc()": fit.roc(),
        "separation": fit.separation,
        "summary()": fit.summary(),
    }.items():
        yield from (f"{name}.{member}" for member in members(type(value), vars(value)))
    for value in fit, mixture, mixture.density:
        attributes = [name for name in vars(value) if not hasattr(type(value), name)]
        for name in members(object, attributes):
            yield f"{type(value).__name__}.{name}"


def interface():
    found = pkgutil.iter_modules(ld.__path__, "logisticdisc.")
    names = [module.name for module in found if "._" not in module.name]
    described = []
    for module in [ld, *map(importlib.import_module, names)]:
        for name in sorted(module.__all__):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.ismodule(value) or value in described:
                yield path
            elif inspect.isclass(value) and issubclass(value, Warning):
                yield f"{path}: {value.__base__.__name__}"
            else:
                yield path + ("" if name.endswith("Results") else signature(value))
                if inspect.isclass(value):
                    yield from (f"{name}.{member}" for member in members(value))
            described.append(value)
    yield from returned()


def test_the_interface_is_as_recorded():
    assert list(interface()) == RECORD.read_text().splitlines()


def parameters(line):
    """Split a recorded line into its name, and its positional and keyword parameters."""
    name, _, listed = re.sub("<.*?>", "0", line).replace("().", ".").partition("(")
    found = ast.parse(f"def f({listed or ')'}: pass").body[0].args
    defaults = [None] * (len(found.args) - len(found.defaults)) + found.defaults
    positional, keywords = (
        [(each.arg, value and ast.unparse(value)) for each, value in pairs]
        for pairs in (
            zip(found.args, defaults, strict=True),
            zip(found.kwonlyargs, found.kw_defaults, strict=True),
        )
    )
    return name, (positional, keywords, bool(found.vararg))


@pytest.mark.parametrize("release", ["v0_1_0", "v0_2_0"])
def test_every_call_of_the_release_can_still_be_made(release):
    released = (RELEASES / release / "interface.txt").read_text()
    now = dict(map(parameters, interface()))
    for name, (positional, keywords, more) in map(parameters, released.splitlines()):
        ours, our_keywords, _ = now[name]
        assert ours[: len(positional)] == positional, name
        assert set(keywords) <= set(ours + our_keywords), name
        added = set(ours + our_keywords) - set(positional + keywords)
        assert more or all(default for _, default in added), name


def test_from_formula_spells_out_the_constructors_options():
    models = [m for m in vars(ld).values() if hasattr(m, "from_formula")]
    assert len(models) == 6
    for model in models:
        options = list(inspect.signature(model).parameters.values())[2:]
        spelt = inspect.signature(model.from_formula).parameters
        assert [(p.name, p.default) for p in options] == [
            (p.name, p.default) for p in list(spelt.values())[5:]
        ]


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in interface()))
