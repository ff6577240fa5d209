"""The libraries that ecgdl itself depends on."""

import importlib.metadata
from collections.abc import Iterable

# The distribution of each, by the name that imports it. A test compares them with pyproject.toml.
LIBRARIES = {
    **{
        name: name
        for name in (
            *("cloudpickle", "dask", "distributed", "filelock", "h5py", "jax", "jaxlib", "jinja2", "joblib", "keras"),
            *("matplotlib", "numpy", "onnx", "onnxruntime", "openpyxl", "optuna", "pandas", "platformdirs", "psutil"),
            *("pyarrow", "pydantic", "requests", "rich", "scipy", "seaborn", "sleepecg", "soxr", "tensorflow"),
            *("tf2onnx", "threadpoolctl", "torch", "typer", "urllib3", "wandb", "wfdb", "xgboost"),
            *("ecgdatakit", "pydicom"),
        )
    },
    "charset_normalizer": "charset-normalizer",
    "sklearn": "scikit-learn",
    "yaml": "pyyaml",
}
# The distributions that compute results. A manifest has their versions.
NUMERICAL = ("keras", "tensorflow", "jax", "torch", "numpy", "scipy", "scikit-learn", "soxr", "wfdb", "xgboost")


def installed_versions(distributions: Iterable[str]) -> dict[str, str]:
    """The version of each of these that is installed."""
    versions = {}
    for name in distributions:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            continue
    return versions
