"""The leaderboard's results: a file for each task and stage, with each method's gap by seed."""

from pathlib import Path
from typing import Any

from dpoem.studies.results_folder import RESULTS, read_json

COSTS = ("oracle_calls", "comm_rounds", "floats_sent")
FOLDER = RESULTS / "leaderboard"
_PACKAGE = Path(__file__).resolve().parents[2]
# The published results. A wheel has them inside the package.
SHIPPED = _PACKAGE / "leaderboard_results"
if not SHIPPED.is_dir():
    SHIPPED = _PACKAGE.parents[1] / FOLDER


def results_path(task: str, stage: str) -> Path:
    return FOLDER / f"{task}.{stage}.json"


def stored_methods(task: str, folder: Path) -> list[dict[str, Any]]:
    """What every stage has stored for a task. A stage's variants go with its first method."""
    methods = []
    for content in map(read_json, sorted(folder.glob(f"{task}.*.json"))):
        first, *others = content["methods"]
        methods += [first | {"variants": content.get("variants", {})}, *others]
    return methods
