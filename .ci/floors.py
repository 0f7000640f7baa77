"""Print an exact pin for the floor of every dependency that users install."""

import tomllib
from pathlib import Path

FOR_USERS = ("plot", "dask", "sklearn")

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
requirements = list(project["dependencies"])
for extra in FOR_USERS:
    requirements += project["optional-dependencies"][extra]
for requirement in requirements:
    name, floor = requirement.split(">=")
    print(f"{name}=={floor}")
