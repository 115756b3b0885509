import ctypes
import sys
from types import SimpleNamespace

import pytest

from frames.support import limits


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 2**28}),
        ("0::/jobs/7", {"jobs/7/memory.max": "max", "jobs/memory.max": 2**28}),
        ("4:memory:/docker/ab", {"memory/memory.limit_in_bytes": 2**28}),
        (
            "5:cpu,memory:/slurm/1\n1:name=systemd:/",
            {"memory/slurm/1/memory.limit_in_bytes": 2**28, "memory/memory.limit_in_bytes": 2**63},
        ),
    ],
)
def test_a_control_group_caps_the_memory(membership, files, tmp_path, monkeypatch):
    for name, content in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    assert limits.memory_limit() == 2**28


def test_windows_is_asked_for_its_physical_memory(monkeypatch):
    class Status(ctypes.Structure):
        _fields_ = (
            ("length", ctypes.c_uint32),
            ("load", ctypes.c_uint32),
            ("physical", ctypes.c_uint64),
        )

    def answer(buffer):
        status = Status.from_buffer(buffer)
        status.load, status.physical = 40, 5 * 2**30
        return status.length == ctypes.sizeof(buffer) == 64

    kernel = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=answer))
    monkeypatch.setattr(ctypes, "windll", kernel, raising=False)
    monkeypatch.setattr(limits, "sys", SimpleNamespace(platform="win32", maxsize=sys.maxsize))
    assert limits.memory_limit() == 5 * 2**30
