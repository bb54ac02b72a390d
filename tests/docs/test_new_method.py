"""The architecture page's new method, added to a copy of the package as the page says."""

import re
import shutil
import signal
from pathlib import Path

import fsspec
import numpy as np
from scipy import ndimage

import tvideo
from tests.processes import command, finished, record, wait_until
from tvideo.blur import psf

PAGE = Path(__file__).resolve().parents[2] / "docs" / "architecture.md"


def test_the_example_runs_tiled_and_is_resumed_on_a_cluster(tmp_path, monkeypatch, rng):
    path, code = re.search(r"as `(\S+)`:\s+```python\n(.*?)```", PAGE.read_text(), re.S).groups()
    assert len(code.splitlines()) < 30
    shutil.copytree(Path(tvideo.__file__).parent, tmp_path / "tvideo")
    (tmp_path / path).write_text(code)
    options = tmp_path / "tvideo" / "options.py"
    line = "MethodName = Literal["
    options.write_text(options.read_text().replace(line, f'{line}"van-cittert", '))
    table = tmp_path / "tvideo" / "methods" / "__init__.py"
    row = re.search(r'`("van-cittert": Method.*?)`', PAGE.read_text())[1]
    table.write_text(table.read_text().replace("METHODS = {", f"METHODS = {{{row},"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))

    video = rng.random((40, 24, 30, 3), "f4")
    np.save("in.npy", video)
    call = ["restore", "in.npy", "out.zarr", "--method=van-cittert", "--blur=disk:2"]
    call += ["--noise=0", "--chunks=1,12,16"]
    progress = fsspec.filesystem("file"), f"{tmp_path}/out.zarr.tvideo-partial/job.json"
    with command(*call) as process:
        wait_until(lambda: record(*progress).get("done"), process)
        process.send_signal(signal.SIGKILL)
    messages = finished(*call, "--workers=2")

    assert 0 < int(re.search(r"Carrying on from frame (\d+)", messages)[1]) < len(video)
    assert "Dask dashboard" in messages
    expected = 2 * video - ndimage.convolve(video, psf.disk(2)[None, :, :, None])
    result = tvideo.open_video("out.zarr").values.transpose(0, 2, 3, 1)
    np.testing.assert_allclose(result, expected, atol=1e-4)
