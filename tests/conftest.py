import functools
import os
import sys
import threading
import warnings

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the test processes share the cores

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@functools.cache
def _blas():
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _our_threads():
    """The live threads, but for those that Dask keeps for its next computation."""
    dask = sys.modules.get("dask.threaded")
    pools = [dask.default_pool] if dask else []
    for by_size in dask.pools.values() if dask else ():
        pools += by_size.values()
    kept = {thread for pool in pools for thread in getattr(pool, "_threads", ())}
    return set(threading.enumerate()) - kept


def _process_state():
    import numpy as np

    _, key, *position = np.random.get_state()  # noqa: NPY002
    return {
        "BLAS threads": [library.num_threads for library in _blas()],
        "warning filters": list(warnings.filters),
        "NumPy's error state": np.geterr(),
        "NumPy's random state": (key.tobytes(), position),
        "new threads": _our_threads(),
    }


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Fail any test after which the process is not as it was."""
    before, modules = _process_state(), len(sys.modules)
    result = yield
    after = _process_state()
    after["new threads"] |= before["new threads"]
    if len(sys.modules) > modules:  # importing a library may add its filters
        after["warning filters"] = [
            each
            for each in after["warning filters"]
            if each in before["warning filters"]
        ]
    if "client" in getattr(
        item, "fixturenames", ()
    ):  # a cluster has threads of its own
        after["new threads"] = before["new threads"]
    changed = [name for name in before if before[name] != after[name]]
    assert not changed, f"The test changed the process: {', '.join(changed)}."
    return result
