from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch


@contextmanager
def undrawn():
    """Drawing would take longer than the jobs."""

    def save_figure(figure, stem):
        paths = [stem.with_suffix(suffix) for suffix in (".png", ".pdf")]
        stem.parent.mkdir(parents=True, exist_ok=True)
        return [path for path in paths if not path.touch()]

    def save_curves(trace, label, f_star, folder):
        Path(folder, "curves.png").write_text("whole")

    with (
        patch("dpoem.reporting.curves.save_run_curves", save_curves),
        patch("dpoem.experiment.runs.comparison.save_figure", save_figure),
        patch("dpoem.studies.benchmark.files.save_figure", save_figure),
        patch("dpoem.studies.benchmark.ranking.save_figure", save_figure),
    ):
        yield
