"""The errors and warnings that ecgdl shows to its users."""

import difflib
import importlib
import importlib.util
import shlex
import shutil
import sys
import warnings
from collections.abc import Iterable
from types import ModuleType

# The extras of pyproject.toml. A hint names these and never ecgdl[extra]: ecgdl is not on PyPI, so that could
# fetch a stranger's package.
_EXTRAS = {
    "cuda": ["jax[cuda12]>=0.10.2,<0.11", "tensorflow[and-cuda]>=2.20"],
    "dask": ["dask[distributed]>=2024.8"],
    "jax": ["jax>=0.10.2,<0.11"],  # no extra, but a user may have removed it
    "onnx": ["onnx>=1.19", "tf2onnx>=1.17"],
    "optuna": ["optuna>=4.0"],
    "torch": ["torch>=2.13"],
    "wandb": ["wandb>=0.31"],
    "xgboost": ["xgboost>=3.1"],
}


class EcgdlError(Exception):
    """Something failed that was not the user's mistake. The command line exits with 1."""


class InputError(EcgdlError, ValueError):
    """A request or file that cannot be used. The command line exits with 2.

    The message names the file, the place, the cause and the fix.
    """


class DamagedRecord(InputError):
    """One record cannot be used, so it is named, counted and left out.

    Args:
        reason: A few words shared by all records with this fault, such as "missing file".
        detail: What is wrong with this record, with the file's name.
    """

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}" if self.detail else self.reason


class EcgdlWarning(UserWarning):
    """Something that a reader of the results should know."""


def warn(message: str) -> None:
    """Raise an `EcgdlWarning`, which the command line prints on standard error."""
    warnings.warn(message, EcgdlWarning, stacklevel=2)


def some(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def plural(noun: str, amount: float) -> str:
    """A noun as it is written after `amount`: "fold" after 1, and "folds" after any other number."""
    return noun if amount == 1 else f"{noun}s"


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Word the message for a name that is not among `choices`, with the nearest one."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    hint = f" Did you mean '{by_lower[near[0]]}'?" if near else ""
    offer = f" Choose from: {some(by_lower.values(), 20)}." if by_lower else " None is accepted here."
    return f"Unknown {kind} '{name}'.{hint}{offer}"


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(missing_extra(module, extra, purpose)) from error


def missing_extra(module: str, extra: str, purpose: str) -> str:
    """Word the message for an optional dependency that is not installed."""
    command = install_command(extra if extra in _EXTRAS else module)
    return f"{purpose} needs {module}, which is not installed. Run: {command}"


def install_command(name: str) -> str:
    """The command that installs one of ecgdl's extras, or else the package of that name."""
    # Double quotes keep ">" and "[" from every shell, also on Windows.
    requirements = " ".join(f'"{requirement}"' for requirement in _EXTRAS.get(name, [name]))
    return f"{_installer()} {requirements}"


def _installer() -> str:
    """The command that installs into the running interpreter, which may not be the one on the PATH."""
    if sys.platform == "win32":
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    else:
        python = shlex.quote(sys.executable)
    if importlib.util.find_spec("pip"):
        return f"{python} -m pip install"
    if shutil.which("uv"):
        return f"uv pip install --python {python}"
    return f"{python} -m ensurepip && {python} -m pip install"
