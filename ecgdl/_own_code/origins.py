"""Telling the files that tools keep for themselves from those that a user's code works on."""

import os
import re
import tempfile
from pathlib import Path, PureWindowsPath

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
