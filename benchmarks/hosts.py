"""Run a job across five hosts, played by network namespaces, and cut a worker's link midway.

    sudo "$(which python)" benchmarks/hosts.py

Needs Linux, root, iproute2 and the extra `test`. The client, the scheduler, two workers and an S3
server are joined by a bridge that leads nowhere else. Each has a folder that no other can see.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import av
import footage
import s3fs
from distributed import Client

HOSTS = ("client", "scheduler", "worker1", "worker2", "s3")
ADDRESS = {host: f"10.77.0.{number}" for number, host in enumerate(HOSTS, 1)}
SCHEDULER = f"tcp://{ADDRESS['scheduler']}:8786"
COUNT, PATIENCE_SECONDS = 500, 900
OPTIONS = "--blur=gaussian:2", "--method=adaptive"
ENVIRONMENT = {
    "AWS_ENDPOINT_URL": f"http://{ADDRESS['s3']}:9000",
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": "testing",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "OPENBLAS_NUM_THREADS": "1",
}
OWN_FOLDER = 'mount -t tmpfs none "$0" && cd "$0" && exec "$@"'


def ip(*arguments: str) -> None:
    subprocess.run(["ip", *arguments], check=True)


@contextmanager
def network(prefix: str) -> Iterator[None]:
    switch = f"{prefix}-switch"
    with ExitStack() as stack:
        for name in ("switch", *HOSTS):
            ip("netns", "add", f"{prefix}-{name}")
            stack.callback(ip, "netns", "delete", f"{prefix}-{name}")
        ip("-n", switch, "link", "add", "bridge0", "up", "type", "bridge")
        for host, address in ADDRESS.items():
            space = f"{prefix}-{host}"
            ip("-n", switch, "link", "add", host, "type", "veth", "peer", "eth0", "netns", space)
            ip("-n", switch, "link", "set", host, "master", "bridge0", "up")
            ip("-n", space, "address", "add", f"{address}/24", "dev", "eth0")
            for link in ("lo", "eth0"):
                ip("-n", space, "link", "set", link, "up")
        yield


@contextmanager
def python_on(prefix: str, host: str, folder: str, *arguments: str) -> Iterator[subprocess.Popen]:
    """`ip netns exec` gives each process its own mounts, so `folder` is empty and private."""
    kept = {name: os.environ[name] for name in ("PATH", "PYTHONPATH") if name in os.environ}
    environment = ENVIRONMENT | kept | {"HOME": folder, "TMPDIR": folder}
    command = ["ip", "netns", "exec", f"{prefix}-{host}", "sh", "-c", OWN_FOLDER, folder]
    log = None if host == "client" else subprocess.DEVNULL
    command += [sys.executable, *arguments]
    with subprocess.Popen(
        command, env=environment, stdout=log, stderr=log, process_group=0
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def start_hosts() -> int:
    prefix = f"tvideo-{os.getpid()}"
    quiet = "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    worker = "dask", "worker", SCHEDULER, "--no-nanny", "--nthreads=1", "--memory-limit=2GB", *quiet
    servers = {"s3": ("moto.server", "--port=9000"), "scheduler": ("dask", "scheduler", *quiet)}
    servers |= {"worker1": worker, "worker2": worker}
    with tempfile.TemporaryDirectory() as folder, network(prefix), ExitStack() as stack:
        for host, server in servers.items():
            arguments = "-m", *server, f"--host={ADDRESS[host]}"
            stack.enter_context(python_on(prefix, host, folder, *arguments))
        with python_on(prefix, "client", folder, str(Path(__file__).resolve()), prefix) as client:
            return client.wait()


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(OSError):
            if condition():
                return
        time.sleep(0.2)
    sys.exit(f"Gave up waiting until {what}.")


def restore(*arguments: str) -> subprocess.Popen:
    command = [sys.executable, "-m", "tvideo", "restore", *arguments, *OPTIONS]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def finished(job: subprocess.Popen) -> list[str]:
    """Wait for a job, and return the lines in which it says that it fell back."""
    messages = job.communicate(timeout=PATIENCE_SECONDS)[1]
    if job.returncode:
        sys.exit(messages)
    return [line for line in messages.splitlines() if "this process" in line]


def same_frames(name: str) -> bool:
    """Whether a result's pixels and timestamps are all those of one process."""
    videos = []
    for file in (name, "alone.mp4"):
        with av.open(file) as video:
            videos.append([(f.time, f.to_ndarray().tobytes()) for f in video.decode(video=0)])
    return len(videos[0]) == COUNT and videos[0] == videos[1]


def be_the_client(prefix: str) -> int:
    graph = "testsrc2=size=320x180,gblur=sigma=2,settb=1/1000,setpts='40*N+7*floor(N/3)'"
    timing = "-fps_mode", "passthrough", "-enc_time_base", "1/1000"
    coding = "-pix_fmt", "yuv420p", "-x264-params", "open-gop=1:keyint=37"
    footage.ffmpeg("-f", "lavfi", "-i", graph, "-frames:v", COUNT, *timing, *coding, "in.mp4")
    finished(restore("in.mp4", "alone.mp4"))
    s3, shared = s3fs.S3FileSystem(use_listings_cache=False), f"--scheduler={SCHEDULER}"
    wait_until(lambda: s3.call_s3("create_bucket", Bucket="videos"), "S3 answers")
    s3.put_file("in.mp4", "videos/in.mp4")

    with Client(SCHEDULER, timeout=PATIENCE_SECONDS) as client:
        client.wait_for_workers(2, PATIENCE_SECONDS)
        notes = finished(restore("in.mp4", "hidden.mp4", shared))
        print("From the client's own folder:", *notes, sep="\n  ")
        results = {"falls back and says so": notes, "as one process": same_frames("hidden.mp4")}

        def is_midway() -> bool:
            if job.poll() is not None:
                sys.exit(f"The job ended before the link was cut: {job.communicate()[1]}")
            written = s3.glob("videos/out.mp4.tvideo-partial/segment-*")
            tasks = client.processing().items()
            busy = [worker for worker, keys in tasks if any("segment" in str(k) for k in keys)]
            return len(written) >= 3 and any(ADDRESS["worker2"] in worker for worker in busy)

        job = restore("s3://videos/in.mp4", "s3://videos/out.mp4", shared)
        wait_until(is_midway, "worker2 is at work")
        ip("-n", f"{prefix}-switch", "link", "set", "worker2", "down")
        cut = time.monotonic()
        wait_until(lambda: len(client.nthreads()) == 1, "the scheduler misses worker2")
        print(f"From S3 to S3: worker2 was given up {time.monotonic() - cut:.0f} s after the cut")
        results["the job was still running then"] = job.poll() is None
        results["workers decoded and encoded"] = not finished(job)
    s3.get_file("videos/out.mp4", "cut.mp4")
    results["as one process, after the cut"] = same_frames("cut.mp4")
    results["nothing else is left"] = s3.find("videos") == ["videos/in.mp4", "videos/out.mp4"]
    for claim, holds in results.items():
        print(f"{claim}: {'yes' if holds else 'NO'}")
    return int(not all(results.values()))


if __name__ == "__main__":
    sys.exit(be_the_client(sys.argv[1]) if sys.argv[1:] else start_hosts())
