"""What the server of `support.forks` loads, so that its children need not."""

import gc
from importlib import import_module

gc.set_threshold(100_000)
for name in (
    "pytest",
    "cma",
    "mlflow.store.tracking.sqlalchemy_store",
    "sklearn.datasets",
    "torch.distributed.run",
    "dpoem.api.fit",
    "dpoem.api.least_squares",
    "dpoem.api.minimize",
    "dpoem.api.solvers.portfolio",
    "dpoem.experiment.commands.dispatch",
    "dpoem.experiment.commands.sweep",
    "dpoem.experiment.runs.comparison",
    "dpoem.experiment.runs.site_job",
    "dpoem.reporting.curves",
    "dpoem.sites.group",
    "dpoem.studies.benchmark.command",
    "dpoem.studies.benchmark.files",
    "support.doomed",
):
    import_module(name)

import_module("support.compositions").remember()
import_module("dpoem.experiment.config.compose").compose_config()
gc.freeze()
