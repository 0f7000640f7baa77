"""Pin the public names and signatures; ``python -m tests.test_interface`` records them."""

import importlib
import inspect
import pkgutil
from pathlib import Path

import logisticdisc as ld

RECORD = Path(__file__).with_name("interface.txt")


def signature(func):
    found = inspect.signature(func)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(inspect.Signature([p for p in bare if p.name != "self"]))


def members(cls):
    """List what the package defines, so that statsmodels' version does not matter."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("logisticdisc")]
    for name in sorted({name for base in own for name in vars(base)}):
        if not name.startswith("_"):
            value = getattr(cls, name)
            yield name + (signature(value) if callable(value) else "")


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


def test_the_interface_is_as_recorded():
    assert list(interface()) == RECORD.read_text().splitlines()


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in interface()))
