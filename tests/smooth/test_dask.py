import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from splitting import MajorizedIPADMM, models, smooth
from tests.helpers import classification, dense, trajectory

X, b = classification(np.random.default_rng(0), 600, 5)


@pytest.fixture
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("term", [smooth.Logistic, smooth.LeastSquares])
def test_one_reduction_each_and_no_task_sees_all_rows(term):
    computed, largest = [], []
    weights, chunked = np.arange(600.0), da.from_array(X, chunks=((250, 0, 200, 150), (3, 2)))
    with Callback(
        start=computed.append, posttask=lambda key, result, *_: largest.append(np.size(result))
    ):
        f, twin = term(chunked, b, sample_weight=weights), term(X, b, sample_weight=weights)
        assert_allclose(dense(f.majorant), dense(twin.majorant), atol=1e-9)
        assert len(computed) == 2  # the labels' chunks, and Σ̂
        v = np.cos(np.arange(f.size))
        assert_allclose(f.gradient(v), twin.gradient(v))
        assert len(computed) == 3
    assert f(v) == pytest.approx(twin(v))
    assert max(largest) == 250 * 5


@pytest.mark.parametrize(("bad", "cause"), [(np.nan, "NaN"), (1j, "complex")])
def test_bad_entries_are_found_on_the_workers(bad, cause):
    with pytest.raises(ValueError, match=f"X .*{cause}"):
        smooth.Logistic(da.from_array(X * bad, chunks=200), b)


def test_a_cluster_gives_the_same_iterates_and_survives_losing_a_worker(client):
    chunked = da.from_array(X, chunks=(150, 5)).persist()
    for build in (
        lambda X: models.constrained_logistic(X, b, 0.01, np.eye(5), 0),
        lambda X: models.fused_logistic(X, b, 0.01, 0.01),
    ):
        remote, local = (MajorizedIPADMM(build(data).problem, sigma=0.1) for data in (chunked, X))
        assert_allclose(trajectory(remote, 5), trajectory(local, 5), atol=1e-12)

    seen, workers = [], set(client.nthreads())

    def lose_a_worker(u):
        seen.append(u)
        if len(seen) == 3:
            held = client.has_what()
            client.cluster.sync(
                client.cluster.scheduler.remove_worker,
                max(held, key=lambda w: len(held[w])),
                stimulus_id="test",
            )

    result = remote.solve(callback=lose_a_worker)
    assert workers - set(client.nthreads())
    assert_allclose(result.z, local.solve().z, atol=1e-12)
    assert build(chunked).solve().objective == pytest.approx(build(X).solve().objective)
