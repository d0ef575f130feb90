"""Every figure of the reproduction, drawn from the stored measurements."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig

from dpoem.experiment.runs.tracking import log_files
from dpoem.paper import audit
from dpoem.paper.figures import comparison, studies
from dpoem.paper.measurements import read_study
from dpoem.paper.studies import PLUS
from dpoem.reporting.style import save_figure, theme, tidy_log_axis
from dpoem.studies.results_folder import MEASUREMENTS, RESULTS


def draw_all(params: DictConfig) -> None:
    files = []
    with theme():
        for name, figure in _figures(params):
            for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
                if axis.get_scale() == "log":
                    tidy_log_axis(axis)
            files += save_figure(figure, RESULTS / name)
    log_files("figures", files)


def _figures(params: DictConfig) -> Iterator[tuple[str, Figure]]:
    compared = read_study("comparison", params.datasets)
    published = compared[compared["method"] != PLUS]
    yield "figure1", comparison.objectives(published)
    yield "figure1_plus", comparison.objectives(compared)
    yield "figure2", comparison.gaps(compared)
    yield "figure3", studies.sensitivity(read_study("sensitivity"))
    yield "figure4", studies.network(read_study("network"))
    yield "figure5", studies.dimension(read_study("dimension"))
    yield "figure6", studies.drop(read_study("drop"))
    yield "figure7", studies.gossip(read_study("gossip"))
    yield "audit", audit.figure(pd.read_csv(MEASUREMENTS / "audit.csv"))
