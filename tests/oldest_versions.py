"""Prints the lower bounds in pyproject.toml as exact pins, for `make test-oldest`.

If a bound cannot be installed beside the others, pip then fails, where a resolver would quietly take a later version.
"""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
# `all` only names the other extras, and `dev` holds tools that users do not install.
UNBOUNDED_EXTRAS = ("all", "dev")


def requirements(pyproject):
    """Everything that a user's pip may install to build or run the package."""
    found = pyproject["build-system"]["requires"] + pyproject["project"]["dependencies"]
    for extra, needed in pyproject["project"]["optional-dependencies"].items():
        if extra not in UNBOUNDED_EXTRAS:
            found += needed
    return found


def oldest(requirement):
    """Turn `dask[distributed]>=2024.8,<2030` into `dask==2024.8`, keeping any environment marker."""
    versions, separator, marker = requirement.partition(";")
    bound = re.search(r">=\s*([\w.]+)", versions)
    if bound is None:
        raise ValueError(f"{PYPROJECT}: '{requirement}' has no lower bound. Give it one with >=.")
    name = re.match(r"[\w.-]+", versions)[0]
    return f"{name}=={bound[1]}{separator}{marker}"


if __name__ == "__main__":
    for requirement in requirements(tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))):
        print(oldest(requirement))
