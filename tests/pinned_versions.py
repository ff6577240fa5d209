"""Writes constraints.txt, for `make constraints`: the installed versions, as far as every Python can install them.

A version that is installed here may need a later Python, or lack a wheel for one. So uv resolves the project for each
Python from wheels alone, and keeps every pin that it can.
"""

import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
EXTRAS = ("all", "dev", "torch")  # those that CI installs


def pins_in(text: str) -> dict[str, str]:
    """The version of each package in a list of pins, less a local part such as +cpu."""
    pairs = (line.split("==") for line in text.splitlines())
    return {canonicalize_name(name): version.partition("+")[0] for name, version in pairs}


def resolved(python: str, preferred: Mapping[str, str]) -> dict[str, str]:
    """The versions for the first release of a Python, such as 3.11.0."""
    with tempfile.TemporaryDirectory() as folder:
        pins = Path(folder) / "pins.txt"
        pins.write_text("".join(f"{name}=={version}\n" for name, version in preferred.items()), encoding="utf-8")
        extras = [f"--extra={extra}" for extra in EXTRAS]
        options = [*extras, "--only-binary", ":all:", "--python-version", f"{python}.0"]
        output = ["--quiet", "--no-header", "--no-annotate", "--output-file", str(pins)]
        command = [sys.executable, "-m", "uv", "pip", "compile", str(ROOT / "pyproject.toml"), *options, *output]
        subprocess.run(command, check=True)
        return pins_in(pins.read_text(encoding="utf-8"))


def constraints(installed: Mapping[str, str]) -> list[str]:
    """A line for each package; or, where no version suits every Python, a line for each Python."""
    on_python, preferred = {}, dict(installed)
    for python in PYTHONS:
        preferred = on_python[python] = preferred | resolved(python, preferred)
    lines = []
    for name in sorted(installed):
        versions = {python: on_python[python][name] for python in PYTHONS}
        if len(set(versions.values())) == 1:
            lines.append(f"{name}=={versions[PYTHONS[0]]}")
        else:
            lines += [f'{name}=={version}; python_version == "{python}"' for python, version in versions.items()]
    return lines


if __name__ == "__main__":
    content = "\n".join(constraints(pins_in(sys.stdin.read())))
    (ROOT / "constraints.txt").write_text(f"{content}\n", encoding="utf-8")
