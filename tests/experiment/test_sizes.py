import re

import psutil
import pytest
from support import doomed
from support.forks import forked

from dpoem import memory

FUNCTION = ["problem=function", "problem._target_=numpy.sum"]
ABSURD = [
    ["replicas=1000000000"],
    ["-m", "replicas=1,1000000000"],
    [*FUNCTION, "problem.dim=2", "graph=torus", "graph.n=40000000"],
    ["dataset=synthetic", "dataset.dim=1000000000"],
    ["oracle.batch_size=1000000000"],
    [*FUNCTION, "problem.dim=2", "replicas=1000000000"],
    [*FUNCTION, "problem.dim=100000000000"],
]


def test_absurd_sizes_are_refused_before_anything_is_solved_or_allocated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with forked(doomed.refused_in_little_memory, ABSURD) as child:
        code, output = child.wait(), child.output()
    assert code == 0, output
    assert len(re.findall(r"would need about [\d,.]+ GB", output)) == len(ABSURD)
    assert "in batches of 1,000,000,000 rows" in output


def test_a_large_graph_is_refused_before_it_is_built(command, monkeypatch):
    monkeypatch.setattr("dpoem.networks.graphs.make_graph", None)
    assert "more agents (4,000,000)" in command("graph=torus", "graph.n=4000000").refusal()


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:cpu,memory:/a/b", "memory/a/memory.limit_in_bytes"),
    ],
)
def test_a_limit_on_a_group_above_ours_counts(tmp_path, monkeypatch, line, limit):
    (tmp_path / "member").write_text(line)
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text(str(psutil.Process().memory_info().rss + 10**8))
    (tmp_path / "memory.max").write_text("max")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "member")
    assert memory.available_bytes() == pytest.approx(10**8, rel=0.2)
