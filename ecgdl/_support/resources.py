"""Where bundled files, databases and the cache are."""

import os
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).parents[1]
# A wheel carries copies of the files that a checkout keeps at its top level.
_BUNDLED = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent

LABEL_DICTIONARY = _BUNDLED / "label_dictionary.csv"
CONFIGS = _BUNDLED / "configs"
TASKS = CONFIGS / "tasks"
BEAT_MODEL = PACKAGE / "inference" / "beat_model"
HOLTER_MODEL = PACKAGE / "inference" / "holter_model"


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
