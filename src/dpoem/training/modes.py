"""What a forward pass reads or changes beside the parameters: modes, buffers and generators."""

from __future__ import annotations

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.parametrizations import _Orthogonal, _SpectralNorm
from torch.nn.utils.parametrize import ParametrizationList
from torch.nn.utils.spectral_norm import SpectralNorm

from dpoem.errors import InputError
from dpoem.training.weights import is_plain

# Running statistics are short. Longer buffers are masks and tables, too costly to copy each call.
_LONGEST_KEPT_BUFFER = 2**16
_POWER_ITERATIONS = 6  # in a round


@contextmanager
def modes_kept(model: nn.Module) -> Iterator[None]:
    modes = [(module, module.training) for module in model.modules()]
    try:
        yield
    finally:
        for module, training in modes:
            # train() may do more than set a flag: LoRA layers merge their weights in it.
            if module.training != training:
                module.train(training)


def seed_generators(word: int, only_cpu: bool = False) -> None:
    random.seed(word)
    np.random.seed(word)
    # torch.manual_seed also visits every kind of device, which outlasts a small net's call.
    (torch.default_generator.manual_seed if only_cpu else torch.manual_seed)(word)


class Generators:
    """The global generators, from which dropout, shuffling and augmentation draw."""

    def __init__(self, model: nn.Module) -> None:
        self._devices = sorted({p.device for p in model.parameters() if not p.is_cpu}, key=str)

    def seed(self, word: int) -> None:
        seed_generators(word, only_cpu=not self._devices)

    @contextmanager
    def kept(self) -> Iterator[None]:
        python, numpy = random.getstate(), np.random.get_state()
        kind = self._devices[0].type if self._devices else "cpu"
        try:
            with torch.random.fork_rng(self._devices, device_type=kind):
                yield
        finally:
            random.setstate(python)
            np.random.set_state(numpy)


class Buffers:
    """Undoes what a call writes to the model's buffers, and gives each tensor its storage back.

    Each process sees other batches and probes, so such changes would make the copies differ.
    """

    def __init__(self, model: nn.Module) -> None:
        modules = dict(model.named_modules())
        self._parameters = [
            (module, name, parameter, parameter.detach())
            for module in modules.values()
            for name, parameter in module.named_parameters(recurse=False)
            if is_plain(parameter)
        ]
        self._buffers = [
            (f"{path}.{name}".lstrip("."), module, name, buffer)
            for path, module in modules.items()
            for name, buffer in module.named_buffers(recurse=False)
            if is_plain(buffer)
        ]
        self._spectral = [
            module
            for module in modules.values()
            if _spectral_hooks(module)
            or any(isinstance(child, _SpectralNorm) for child in module.children())
        ]
        self._vectors = {
            path: buffer
            for path, module, name, buffer in self._buffers
            if name in _singular_vectors(module)
        }
        self.undone: set[str] = set()  # the buffers whose changes are lost
        self._norms = [
            module
            for module in modules.values()
            if module.training and getattr(module, "track_running_stats", False)
        ]
        if any(isinstance(norm, torch.jit.ScriptModule) for norm in self._norms):
            raise InputError(
                "A scripted batch norm's statistics cannot be measured: pass the module from "
                "before torch.jit.script, or call model.eval() first."
            )
        self.statistics: dict[str, Tensor] = {
            path: buffer
            for path, module, name, buffer in self._buffers
            if module in self._norms and name in ("running_mean", "running_var")
        }
        self.keep()

    def keep(self) -> None:
        """The present values are those to come back to."""
        self._values = {
            path: buffer.clone()
            for path, *_, buffer in self._buffers
            if buffer.numel() <= _LONGEST_KEPT_BUFFER or path in self._vectors
        }

    def restore(self) -> None:
        for module, name, parameter, storage in self._parameters:
            if getattr(module, name, parameter) is not parameter:
                setattr(module, name, parameter)
            if parameter.data_ptr() != storage.data_ptr():
                parameter.data = storage
        for path, module, name, buffer in self._buffers:
            now, values = getattr(module, name), self._values.get(path)
            if now is None or now.shape != buffer.shape:  # a cache that grew
                continue
            if now is not buffer:
                setattr(module, name, buffer)
            if values is not None and not torch.equal(now.to(values), values):
                buffer.copy_(values)
                if module not in self._norms and path not in self._vectors:
                    self.undone.add(path)

    def follow_weights(self) -> None:
        """Spectral norm's vectors depend on the weights alone, so every process can update them."""
        for module in self._spectral * _POWER_ITERATIONS:
            for hook in _spectral_hooks(module):
                hook.compute_weight(module, do_power_iteration=True)
            if isinstance(module, ParametrizationList):
                with modes_kept(module):
                    module.train()()
        for path, vector in self._vectors.items():
            if vector.norm() > 0:  # not after an overflow, which the next round takes back
                self._values[path].copy_(vector)
            vector.copy_(self._values[path])

    def stored(self) -> dict[str, list[float]]:
        """What a log needs beside its steps."""
        return {path: each.tolist() for path, each in (self.statistics | self._vectors).items()}

    @contextmanager
    def measuring(self) -> Iterator[None]:
        """Inside, a call leaves its own batch's statistics in the norm layers."""
        momenta = [norm.momentum for norm in self._norms]
        try:
            for norm in self._norms:
                norm.momentum = 1.0  # type: ignore[assignment]
            yield
        finally:
            for norm, momentum in zip(self._norms, momenta, strict=True):
                norm.momentum = momentum

    @contextmanager
    def using_statistics(self) -> Iterator[None]:
        """Inside, the norm layers act as they will in eval mode."""
        try:
            for norm in self._norms:
                norm.training = False
            yield
        finally:
            for norm in self._norms:
                norm.training = True

    def read_statistics(self) -> np.ndarray:
        return np.concatenate([t.cpu().double().numpy() for t in self.statistics.values()])

    def write_statistics(self, row: np.ndarray) -> None:
        sizes = [len(tensor) for tensor in self.statistics.values()]
        pieces = torch.tensor(row).split(sizes)
        for tensor, values in zip(self.statistics.values(), pieces, strict=True):
            tensor.copy_(values)
        self.keep()


def householder_weights(model: nn.Module) -> list[str]:
    """Trained ones. That map truncates a diagonal of ±1 to integers, so 0.99 wipes out a column."""
    return [
        path.replace("parametrizations.", "")
        for path, module in model.named_modules()
        if isinstance(module, ParametrizationList)
        and any(parameter.requires_grad for parameter in module.parameters())
        and any(
            isinstance(part, _Orthogonal) and part.orthogonal_map.name == "householder"
            for part in module
        )
    ]


def _spectral_hooks(module: nn.Module) -> list[SpectralNorm]:
    return [hook for hook in module._forward_pre_hooks.values() if isinstance(hook, SpectralNorm)]


def _singular_vectors(module: nn.Module) -> list[str]:
    """The names of its buffers that hold them, in either of PyTorch's two spectral norms."""
    owners = [""] if isinstance(module, _SpectralNorm) else []
    owners += [hook.name for hook in _spectral_hooks(module)]
    return [owner + end for owner in owners for end in ("_u", "_v")]
