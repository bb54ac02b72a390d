import os
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # some tests import ONNX Runtime for themselves

# Resolved before any test changes the working folder.
DATA = Path(folder).resolve() if (folder := os.environ.get("TVIDEO_DATA")) else None


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Tests run side by side, and idle BLAS threads would spin on each other's cores."""
    with threadpool_limits(1, "blas"), pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public clips and pictures that TVIDEO_DATA names."""
    if DATA is None:
        pytest.skip("needs the measuring data: set TVIDEO_DATA, as docs/data.md says")
    if not DATA.is_dir():
        pytest.fail(f"TVIDEO_DATA names {DATA}, which is not a folder", pytrace=False)
    return DATA


@pytest.fixture(scope="session")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="2GB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as running:
        yield running


@pytest.fixture
def client(cluster):
    """Two worker processes, as the active client for one test."""
    with Client(cluster) as connected:
        yield connected
