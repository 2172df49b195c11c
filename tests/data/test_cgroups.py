"""The memory guard on imitations of /sys/fs/cgroup."""

import pytest

from epgig_pymc._utils import memory

NONE_V1 = 2**63 - 4096
JOB = "slurm/uid_7/job_1"

# /proc/self/cgroup, {folder: (limit, used)}, and the bytes left.
CASES = {
    "systemd unit": ("0::/system.slice/a:b.service", {"system.slice/a:b.service": (900, 100)}, 800),
    "v2 ancestor": ("0::/job/step/task", {"job": (900, 400), "job/step/task": ("max", 100)}, 500),
    "v2 tightest": ("0::/job/step", {"": (900, 800), "job/step": (500, 100)}, 100),
    "v2 sibling": ("0::/job_1", {"job_1": (900, 100), "job_2": (50, 0)}, 800),
    "v2 namespace": ("0::/", {"": (900, 100), "child": (50, 0)}, 800),
    "v1 job": (
        f"5:cpu,cpuacct:/other\n4:memory:/{JOB}/step_0\n1:name=systemd:/other\n0::/other",
        {
            f"memory/{JOB}": (900, 300),
            f"memory/{JOB}/step_0": (NONE_V1, 9),
            "memory/other": (50, 0),
        },
        600,
    ),
    "v1 shared mount": ("4:cpu,memory:/job", {"memory/job": (900, 100)}, 800),
    "v1 container": ("4:memory:/docker/abc", {"memory": (900, 100)}, 800),
    "v1 unit in a container": ("4:memory:/docker/abc/unit", {"memory/unit": (900, 100)}, 800),
    "over the limit": ("0::/job", {"job": (900, 1000)}, 0),
    "no membership": (None, {"": (900, 100)}, 800),
}


@pytest.mark.parametrize("case", CASES)
def test_the_tightest_limit_over_this_process_counts(case, tmp_path, monkeypatch):
    membership, groups, left = CASES[case]
    for name, (limit, used) in groups.items():
        folder, v1 = tmp_path / name, name.startswith("memory")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / ("memory.limit_in_bytes" if v1 else "memory.max")).write_text(f"{limit}\n")
        statistics = f"rss 1\ntotal_rss {used}\n" if v1 else f"anon {used}\nfile 77\n"
        (folder / "memory.stat").write_text(statistics)
    if membership:
        (tmp_path / "membership").write_text(membership + "\n")
    monkeypatch.setattr(memory, "_CGROUP", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    assert memory.available_memory() == left
