import dask
import pytest


@pytest.fixture(autouse=True)
def scheduler():
    """Run tasks on the test's own thread, unless a module says otherwise."""
    with dask.config.set(scheduler="synchronous"):
        yield
