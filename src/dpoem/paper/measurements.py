"""What the stages have measured, read back for the figures and the report."""

from collections.abc import Sequence

import pandas as pd

from dpoem.paper.studies import PLUS
from dpoem.studies.results_folder import MEASUREMENTS


def read_study(name: str, datasets: Sequence[str] = ()) -> pd.DataFrame:
    """With D-POEM+'s part. The comparison has a file for each of its `datasets`."""
    stems = [f"{name}-{dataset}" for dataset in datasets] or [name]
    paths = [MEASUREMENTS / f"{stem}.csv" for stem in stems]
    paths += MEASUREMENTS.glob(f"plus/{name}.csv")
    return pd.concat(map(pd.read_csv, paths), ignore_index=True)


def at_the_end(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame["round"] == frame["round"].max()]


def at_recommended_output(frame: pd.DataFrame) -> pd.DataFrame:
    """D-POEM+ is judged at its running average; the paper plots the others' last iterate."""
    gap = frame["gap"].where(frame["method"] != PLUS, frame["gap_weighted"])
    if "objective" in frame:
        frame = frame.assign(objective=frame["objective"] + (gap - frame["gap"]))
    return frame.assign(gap=gap)
