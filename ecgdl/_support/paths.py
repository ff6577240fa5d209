"""Where bundled files, databases and the cache are; and leaving a person's folders out of what others read."""

import os
import re
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import platformdirs

PACKAGE = Path(__file__).parents[1]
# A wheel carries copies of the files that a checkout keeps at its top level.
_BUNDLED = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent

LABEL_DICTIONARY = _BUNDLED / "label_dictionary.csv"
CONFIGS = _BUNDLED / "configs"
TASKS = CONFIGS / "tasks"
BEAT_MODEL = PACKAGE / "inference" / "beat_model"
HOLTER_MODEL = PACKAGE / "inference" / "holter_model"
LEADNET_MODEL = PACKAGE / "inference" / "leadnet_model"
_NAMED_MODELS = {"ecgdl-beats": BEAT_MODEL, "ecgdl-leadnet": LEADNET_MODEL}

# How a path starts on Windows (C:\ or \\server), in a home folder, as a URL, or on other systems.
_ROOT = r"(?:[A-Za-z]:[\\/]+|\\{2,}|~[\w.-]*[\\/]|file:/+|/)"
# In running text, a folder's name is taken to have at most three words.
_FOLDER = r"[^\s\\/,;]+(?: [^\s\\/,;]+){0,2}[\\/]+"
_WHOLE_PATH = re.compile(_ROOT + r"[^\\/]")
_FOLDERS_IN_TEXT = re.compile(rf"(?<![\w./\\)\]]){_ROOT}(?:{_FOLDER})+")


def path_or_model(given: str | Path, start: Path = Path()) -> Path:
    """The folder of the bundled model with this name, or else the path as it is seen from `start`."""
    return _NAMED_MODELS.get(str(given)) or start / Path(given).expanduser()


def data_root(given: str | Path | None = None) -> Path:
    """The folder that holds a subfolder for each database."""
    return Path(given or os.environ.get("ECGDL_DATA") or platformdirs.user_data_dir("ecgdl")).expanduser()


def use_data_root(given: Path | None) -> None:
    """Let `--data` stand for ECGDL_DATA in the rest of this process."""
    if given is not None:
        os.environ["ECGDL_DATA"] = str(given)


def cache_root() -> Path:
    """The folder of decoded and resampled signals. Whatever is deleted from it is made again."""
    return Path(os.environ.get("ECGDL_CACHE") or platformdirs.user_cache_dir("ecgdl")).expanduser().absolute()


def without_paths(value: Any) -> Any:
    """A setting, or any nest of settings, with each absolute path cut down to the name of its file or folder."""
    if isinstance(value, Mapping):
        return {without_paths(key): without_paths(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_paths(item) for item in value]
    if not isinstance(value, str):
        return value
    if _WHOLE_PATH.match(value):
        # This class splits at both kinds of slash, whichever system wrote the path.
        return PureWindowsPath(value).name
    return text_without_paths(value)


def text_without_paths(text: str) -> str:
    """Sentences without the folders of the absolute paths in them."""
    return _FOLDERS_IN_TEXT.sub("", text)
