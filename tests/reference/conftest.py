import pytest

from ecgdl import Study
from ecgdl.reference import store
from tests.reference.lab import CONFIG


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    """A folder with lab.yaml, its finished run in `run`, and that as stored rows in `rows`. Tests only read it."""
    folder = tmp_path_factory.mktemp("lab")
    (folder / "lab.yaml").write_text(CONFIG)
    Study.from_config(folder / "lab.yaml").run(folder / "run", jobs=0, report=False)
    store(folder / "run", folder / "rows")
    return folder
