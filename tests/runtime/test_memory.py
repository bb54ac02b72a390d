from types import SimpleNamespace

import pytest

from tvideo.runtime import memory


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "1000"}, 800),
        ("3:cpu:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": "2000"}, 1600),
        ("0::/job", {"job/memory.max": "max"}, 5000),
        ("0::/job", {"job/memory.max": "9000"}, 5000),
    ],
)
def test_the_default_is_half_the_machine_or_most_of_a_container(
    tmp_path, monkeypatch, groups, files, expected
):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "Path", lambda root, *rest: tmp_path.joinpath(root[1:], *rest))
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: SimpleNamespace(total=10_000))
    assert memory.default_limit() == expected
