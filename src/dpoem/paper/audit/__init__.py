"""Sets each statement of the D-POEM preprint beside its bound, along real runs."""

import lazy_loader

# Only `figure` loads a plotting library.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={"plot": ["figure"], "rules": ["rates", "verdicts"], "study": ["run_audit"]},
)
