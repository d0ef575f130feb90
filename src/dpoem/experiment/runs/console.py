"""What a run shows on the screen."""

import math
import shlex
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig

from dpoem.experiment.config import stored

_MOST_SHOWN = 8
_FINAL_VALUES = {
    "objective": "objective",
    "gap": "gap",
    "objective_weighted": "weighted output",
    "gap_weighted": "its gap",
    "test_loss": "test loss",
    "test_accuracy": "test accuracy",
    "test_accuracy_weighted": "at the weighted output",
    "consensus_error": "consensus error",
}
_LIMITS = {"time": "max_seconds is up", "target": "the target is reached"}


def short_path(path: Path) -> str:
    here = Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) and path != here else path)


def resume_hint(folder: Path, cfg: DictConfig | None = None) -> str:
    if cfg and cfg.graph.name == "sites":
        return "To continue, run the same command again at every site."
    again = "the same command and " * bool(cfg and cfg.problem.name == "program")
    return f"Continue with {again}{shlex.quote(f'resume={short_path(folder)}')}"


def result_lines(
    cfg: DictConfig,
    summary: dict[str, Any],
    folder: Path,
    answer: tuple[str, np.ndarray] | str | None = None,
) -> list[str]:
    finished = summary["status"] == "finished"
    values = [
        f"{name} {summary[key]:.6g}"
        for key, name in _FINAL_VALUES.items()
        if math.isfinite(summary.get(key, math.nan))
    ]
    if summary["f_star"] is not None:
        values.append(f"f* {summary['f_star']:.6g}")
    compressed = cfg.compression.name != "none" or cfg.get("max_bits")
    done, compiling = summary["rounds_done"], summary.get("compile_seconds", 0)
    lines = [
        f"{cfg.method.label}: {'finished' if finished else 'stopped after'} "
        f"{done:,} round{'s' * (done != 1)} in {summary['seconds']:.1f} s"
        f"{f', plus {compiling:.0f} s of compiling' * (compiling >= 1)} "
        f"(means over {cfg.replicas} replica{'s' * (cfg.replicas > 1)})",
        *([f"  result   {', '.join(values)}"] if values else ()),
        *([f"  ending   {_LIMITS[summary['ending']]}"] if summary.get("ending") in _LIMITS else ()),
        *([answer if isinstance(answer, str) else _answer_line(cfg, *answer)] if answer else ()),
        f"  network  {summary['n_agents']:,} agent{'s' * (summary['n_agents'] > 1)}, "
        f"{summary['n_edges']:,} edges, σ = {_sigma_text(summary['sigma'])}",
        f"  cost     {summary['oracle_calls']:,.0f} oracle calls, "
        f"{summary['comm_rounds']:,.0f} communication rounds"
        + (f", {summary['bits_sent']:,.0f} bits" if compressed else ""),
        f"  folder   {short_path(folder)}",
    ]
    return lines if finished else [*lines, resume_hint(folder, cfg)]


def _answer_line(cfg: DictConfig, name: str, answers: np.ndarray) -> str:
    x = answers[0]
    numbers = ", ".join(f"{value:.6g}" for value in x[:_MOST_SHOWN])
    more = ", …" * (len(x) > _MOST_SHOWN)
    return f"  answer   [{numbers}{more}] for seed {cfg.seed}; {name} in {stored.SOLUTION}"


def _sigma_text(sigma: float) -> str:
    """A large ring's σ must not round to 1, which would mean a disconnected graph."""
    return f"1 − {1 - sigma:.3g}" if 0.9999 < sigma < 1 else f"{sigma:.6g}"
