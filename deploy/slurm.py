"""Restore a video on SLURM workers. Needs dask-jobqueue, and paths that every node can see.

    python deploy/slurm.py in.zarr out.zarr --interface ib0 --jobs 16

Run it where it may stay for the whole job. If it is stopped, run it again to resume.
"""

import argparse
import subprocess
import sys
import threading

import dask
from dask_jobqueue import SLURMCluster
from distributed import Client

import tvideo

POLL_SECONDS = 20
# Dask fails a task that was on three workers when they died, but here every job ends that way.
ALLOWED_FAILURES = 20


def replace_ended_jobs(cluster: SLURMCluster, jobs: int, finished: threading.Event) -> None:
    """Submit a new job for each one that has left SLURM's queue, until `finished` is set.

    `cluster.adapt` does not notice the end of a job that has several worker processes.
    """
    while not finished.wait(POLL_SECONDS):
        submitted = {name: job.job_id for name, job in list(cluster.workers.items())}
        command = ["squeue", "--me", "--noheader", "--format=%i"]
        queue = subprocess.run(command, capture_output=True, text=True)
        if queue.returncode:  # a busy controller says nothing about the jobs
            continue
        for name, number in submitted.items():
            if number not in queue.stdout.split():
                print(f"Replacing job {number}, whose log is slurm-{number}.out", file=sys.stderr)
                cluster.sync(cluster.scale_down, [name])
        cluster.scale(jobs=jobs)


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
    parser.add_argument("--gigabytes", type=float, default=3, help="of memory for each core")
    parser.add_argument("--walltime", default="01:00:00", help="a job that ends is replaced")
    asked = parser.parse_args()
    if asked.interface == "lo":
        print(
            "Warning: the scheduler listens on loopback, so only workers on this node can reach "
            "it; for other nodes give --interface, such as ib0.",
            file=sys.stderr,
        )
    dask.config.set({"distributed.scheduler.allowed-failures": ALLOWED_FAILURES})
    cluster = SLURMCluster(
        cores=asked.cores,
        processes=asked.cores,
        memory=f"{asked.gigabytes * asked.cores}GB",
        queue=asked.queue,
        walltime=asked.walltime,
        interface=asked.interface,
        scheduler_options={"dashboard_address": "127.0.0.1:8787"},
        worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
    )
    finished = threading.Event()
    keeper = threading.Thread(target=replace_ended_jobs, args=(cluster, asked.jobs, finished))
    with cluster, Client(cluster):
        cluster.scale(jobs=asked.jobs)
        keeper.start()
        try:
            print(tvideo.restore_file(asked.source, asked.target, asked.blur, method=asked.method))
        finally:
            finished.set()
            keeper.join()


if __name__ == "__main__":
    main()
