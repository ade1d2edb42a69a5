import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # There is a worker for each core.
os.environ.pop("COLUMNS", None)  # Parallel workers inherit 80, and tables would be fitted to it.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """No test reads or fills the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("SURFSTAT_CACHE_GB", raising=False)
        yield


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real public data, which is not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SURFSTAT_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("no real data; set SURFSTAT_TEST_DATA")
    return folder
