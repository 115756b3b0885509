import io
import sys
import types

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import frames
from frames.support.threads import map_threads, single_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_limit_lasts_until_the_last_of_overlapping_users_leaves():
    with single_blas_thread():
        pass  # Loads SciPy's BLAS, so that the limit below covers it.
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        first, second = single_blas_thread(), single_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = blas_threads()
        second.__exit__(None, None, None)
        assert during <= {1}
        assert blas_threads() == before


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_each_item_is_done_once_and_comes_back_in_order(threads, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 4)
    done = []
    results = map_threads(lambda item: done.append(item) or -item, range(1000), threads)
    assert results == [-item for item in range(1000)]
    assert sorted(done) == list(range(1000))


@pytest.mark.parametrize("faulty", [0, 500, 999])
def test_an_error_on_any_thread_reaches_the_caller(faulty):
    with pytest.raises(ZeroDivisionError):
        map_threads(lambda item: 1 / (item - faulty), range(1000), 2)


@pytest.mark.parametrize("module", ["xarray", "pandas", "pyarrow"])
def test_a_module_that_another_thread_is_importing_does_no_harm(module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, types.ModuleType(module))
    points = frames.transform(io.StringIO("name,lon,lat\nA,9,0\n"), "EPSG:4326", "EPSG:32632")
    assert points.coordinates.round(6).tolist() == [[500000, 0]]
