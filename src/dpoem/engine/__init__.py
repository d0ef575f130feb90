"""The loop that runs any method on any problem and network."""

from dpoem.engine.budget import Budget
from dpoem.engine.checkpoint import Checkpoint
from dpoem.engine.distributed.courier import Courier
from dpoem.engine.hardware import estimate_seconds
from dpoem.engine.launch import run
from dpoem.engine.loop import Glimpse, Hooks
from dpoem.engine.result import Result

__all__ = [
    "Budget",
    "Checkpoint",
    "Courier",
    "Glimpse",
    "Hooks",
    "Result",
    "estimate_seconds",
    "run",
]
