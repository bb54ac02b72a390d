"""Restore a video on SLURM workers. Needs dask-jobqueue, and paths that every node can see.

    python deploy/slurm.py in.zarr out.zarr --interface ib0 --jobs 16

Run it where it may stay for the whole job. If it is stopped, run it again to carry on.
"""

import argparse
import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import tvideo


def main() -> None:
    parser = argparse.ArgumentParser(description="Restore a video on SLURM workers.")
    parser.add_argument("source")
    parser.add_argument("target")
    parser.add_argument("--blur", default="auto")
    parser.add_argument("--method", help="default: as for tvideo restore")
    parser.add_argument("--interface", default="lo", help="a private network that the nodes share")
    parser.add_argument("--queue", help="the partition")
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=8, help="of each job, with a worker on each")
    parser.add_argument("--walltime", default="01:00:00")
    asked = parser.parse_args()
    if asked.interface == "lo":
        print(
            "Warning: the scheduler listens on loopback, so only workers on this node can reach "
            "it; for other nodes give --interface, such as ib0.",
            file=sys.stderr,
        )
    cluster = SLURMCluster(
        cores=asked.cores,
        processes=asked.cores,
        memory=f"{3 * asked.cores}GB",
        queue=asked.queue,
        walltime=asked.walltime,
        interface=asked.interface,
        scheduler_options={"dashboard_address": "127.0.0.1:8787"},
        worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
    )
    with cluster, Client(cluster):
        cluster.adapt(minimum_jobs=asked.jobs, maximum_jobs=asked.jobs)  # replaces jobs that end
        print(tvideo.restore_file(asked.source, asked.target, asked.blur, method=asked.method))


if __name__ == "__main__":
    main()
