"""Compare two searches on a Dask cluster. For a cluster elsewhere, pass its address as `scheduler`."""

from distributed import LocalCluster

import sosopt

if __name__ == "__main__":  # Dask's own workers import this file
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **private) as cluster:
        print(
            sosopt.compare(
                "eld", "eld13", methods="sos,pso", no_loss=True, scheduler=cluster.scheduler_address
            )
        )
