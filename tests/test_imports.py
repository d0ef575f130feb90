"""Each part loads only what it needs. Run as a script, this file takes them from light to heavy."""

import subprocess
import sys


def test_no_part_loads_a_library_that_it_does_not_need():
    done = subprocess.run([sys.executable, "-P", __file__], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def assert_unloaded(*names):
    assert not (loaded := sys.modules.keys() & names), loaded


if __name__ == "__main__":
    import gc

    gc.disable()
    import dpoem.data
    import dpoem.networks.files

    data = dpoem.data.load_dataset("breast_cancer")
    assert_unloaded("torch", "sklearn", "pandas", "requests", "chardet")

    import dpoem.sites.cli

    assert_unloaded("torch")

    from dpoem.problems import domains, losses, optimum

    found = optimum.find_optimum(data, [range(569)], losses.LOSSES["hinge"], domains.Ball())
    assert (f"{found.value:.7f}", found.is_tight) == ("0.0867907", True)
    assert_unloaded("cvxpy")

    assert callable(dpoem.minimize)
    assert "torch" in sys.modules
    assert_unloaded("mlflow", "hydra", "omegaconf", "dvc", "matplotlib", "seaborn")

    from dpoem.audit import rates, run_audit, verdicts  # noqa: F401

    assert_unloaded("matplotlib")
    gc.freeze()
