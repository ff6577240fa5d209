"""Whose a module or a file is: the user's, an installed library's, or one that a tool keeps for itself."""

import os
import re
import sys
import sysconfig
import tempfile
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath

from ecgdl._support.libraries import LIBRARIES

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_ARRAY_SUFFIXES = (".npy", ".npz", ".json", ".bin", ".pb", ".tflite")
_MODEL_SUFFIXES = (".keras", ".h5", ".hdf5", ".pt", ".pth", ".ckpt", ".safetensors", ".onnx", ".ubj", ".joblib", ".pkl")
_TOOLS_FILE = re.compile(
    r"""
    .*-[0-9a-f]{64}-(cache|atime)   # JAX's programs
    | .*\.(pyc|nbi|nbc)             # Python's and numba's
    | .*\.(lock|lockfile)
    | keras\.json | matplotlibrc | fontlist-.*
    """,
    re.VERBOSE,
)
_TOOLS_FOLDER = re.compile(r"__pycache__|torchinductor_.*|torch_extensions|\.triton|\.nv|\.ipython|\.?matplotlib")
_CACHE_ENTRY = re.compile(r"(^|/)signals/[0-9a-f]{32}/")
_TOOLS_FOLDER_VARIABLES = (
    "JAX_COMPILATION_CACHE_DIR",
    "MPLCONFIGDIR",
    "NUMBA_CACHE_DIR",
    "TORCH_EXTENSIONS_DIR",
    "TORCHINDUCTOR_CACHE_DIR",
    "TRITON_CACHE_DIR",
)
_DISPOSABLE_FOLDER = re.compile(r"(.*[._-])?caches?([._-].*)?|\.keras|te?mp", re.IGNORECASE)


def top_level(module_name: str) -> str:
    return module_name.partition(".")[0]


def file_of(module_name: str) -> str | None:
    """The file of a module that is loaded. Its attribute is not asked for, which would wake a lazy module."""
    file = getattr(sys.modules.get(module_name), "__dict__", {}).get("__file__")
    return file if isinstance(file, str) else None


def users_files(module_names: Iterable[str]) -> dict[str, str]:
    """The file of each of some loaded modules that is the user's own."""
    return {name: file for name in module_names if (file := file_of(name)) and not is_library(name)}


def is_platform(package: str) -> bool:
    """Whether a top-level name is Python's, ecgdl's, or that of a library which ecgdl depends on."""
    return package == "ecgdl" or package in sys.stdlib_module_names or package in LIBRARIES


def is_library(module_name: str | None) -> bool:
    """Whether a module is part of ecgdl, of Python or of any installed library, and so not the user's."""
    if not module_name or top_level(module_name) in ("ecgdl", *sys.stdlib_module_names):
        return True
    return is_installed(getattr(sys.modules.get(module_name), "__file__", None) or "")


def is_installed(path: str) -> bool:
    """Whether a file belongs to Python or to an installed library."""
    return path.startswith(_STANDARD_LIBRARY) or bool({"site-packages", "dist-packages"} & set(Path(path).parts))


def holds_arrays(name: str) -> bool:
    """Whether a file is named like a model, or like other numbers that a model could be made from."""
    return holds_a_model(name) or name.endswith(_ARRAY_SUFFIXES)


def holds_a_model(name: str) -> bool:
    """Whether a file is named like saved weights or a saved model."""
    return name.lower().endswith(_MODEL_SUFFIXES)


def belongs_to_a_tool(name: str) -> bool:
    """Whether a path is of the compiled code, locks or settings of ecgdl or a library. These decide no result."""
    path = PureWindowsPath(name)  # which splits at both kinds of slash
    if _TOOLS_FILE.fullmatch(path.name) or _CACHE_ENTRY.search(path.as_posix()):
        return True
    homes = filter(None, map(os.environ.get, _TOOLS_FOLDER_VARIABLES))
    in_a_home = any(Path(name).resolve().is_relative_to(Path(home).resolve()) for home in homes)
    return in_a_home or any(map(_TOOLS_FOLDER.fullmatch, path.parts[:-1]))


def is_disposable(name: str) -> bool:
    """Whether a path lies in a cache or a temporary folder. Downloaded weights do, and so does any library's cache."""
    folders = PureWindowsPath(name).parts[:-1]
    return any(map(_DISPOSABLE_FOLDER.fullmatch, folders)) or Path(name).is_relative_to(tempfile.gettempdir())
