import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="session")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture
def chunked():
    """Cuts arrays into uneven chunks, some empty, whose sizes Dask may not know."""

    def cut(values, unknown=False, shares=(0, 0.1, 0.1, 0.11, 0.6)):
        sizes = np.diff([0, *(int(share * len(values)) for share in shares), len(values)])
        array = da.from_array(values, chunks=(tuple(sizes.tolist()), *values.shape[1:]))
        hidden = ((np.nan,) * len(sizes), *array.chunks[1:])
        return array.map_blocks(np.asarray, chunks=hidden, meta=array._meta) if unknown else array

    return cut
