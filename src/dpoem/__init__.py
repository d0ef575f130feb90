"""Decentralized zeroth-order optimization. Start with `minimize`, `least_squares` or `fit`."""

import lazy_loader

from dpoem import aliases

aliases.install()
# The names in __init__.pyi load on first use, so that `--help` does not wait for PyTorch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
