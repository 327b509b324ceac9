"""One logistic gradient on two Dask worker processes, against one process."""

from functools import partial

import numpy as np

from benchmarks.harness import best_time, print_header, print_row
from splitting import smooth


def run(columns=100):
    import dask.array as da
    from distributed import Client, LocalCluster

    print_header(f"One gradient, {columns} columns (ms)", "Rows", "Dask", "In memory", "Ratio")
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster),
    ):
        for rows in (10**4, 10**5, 3 * 10**5, 10**6, 3 * 10**6):
            b, v = np.arange(rows) % 2, np.full(columns + 1, 0.01)
            remote = (
                da.random.default_rng(0)
                .random((rows, columns), chunks=(rows // 4, columns))
                .persist()
            )
            local = np.random.default_rng(0).random((rows, columns))
            times = [
                1e3 * best_time(partial(smooth.Logistic(X, b).gradient, v), 2)
                for X in (remote, local)
            ]
            print_row(rows, *times, times[0] / times[1])
