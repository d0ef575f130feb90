"""Compile the round function, and run it over a block.

The round is traced once into a graph of tensor operations, which `torch.compile`'s back end turns
into a few kernels. Small rounds on the CPU are then replayed natively, so that a block of any
length costs one call from Python.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress

import torch
from torch import Tensor
from torch.utils._pytree import tree_flatten, tree_unflatten

from dpoem.engine.compiled import stored_tape
from dpoem.engine.compiled.cache import CacheEntry, find_entry, in_our_cache
from dpoem.engine.compiled.diagnosis import Miscompiled, explain
from dpoem.engine.compiled.inductor import compile_graph
from dpoem.engine.compiled.replay import Replay
from dpoem.engine.compiled.tape import NotReplayable, record
from dpoem.engine.compiled.tracing import trace
from dpoem.engine.rounds.blocks import Block
from dpoem.engine.rounds.simulation import Carry, Simulation
from dpoem.errors import describe

log = logging.getLogger(__name__)

_TRIAL_ROUNDS = 3
_PAST_ANY_OPENING = 10_007  # rounds; a prime, to miss a method's periodic ones


def compiled_rounds(
    simulation: Simulation, carry: Carry, block: Block, replay: bool, only_cached: bool
) -> CompiledRounds | None:
    """None where the run has to stay eager."""
    try:
        entry = find_entry(simulation, carry, block) if replay and simulation.problem.pure else None
        if not only_cached or (entry and entry.path.exists()):
            return CompiledRounds(simulation, carry, block, replay, entry)
    except Exception as error:  # whatever is wrong with the round itself shows in eager mode
        log.warning("Running uncompiled, which is slower. %s", explain(error))
    return None


class CompiledRounds:
    """Runs rounds like the eager loop, for blocks shaped like `block`."""

    def __init__(
        self,
        simulation: Simulation,
        carry: Carry,
        block: Block,
        replay: bool,
        entry: CacheEntry | None,
    ) -> None:
        leaves, self._structure = tree_flatten(carry)
        self._carried = [_index(carry, 0), *map(_plain_copy, leaves)]
        self._sources = list(block.inputs.values())
        own = [tensor.clone() for tensor in self._carried]  # a replay overwrites its inputs
        self._iterate: Callable[..., Sequence[Tensor]]
        if entry and entry.path.exists():
            with suppress(Exception):  # the cache only saves time, so no fault in it may count
                given = [*own, *self._sources, *entry.constants]
                tape, driver = stored_tape.load(entry.path, given)
                self._iterate = Replay(tape, own, self._sources, driver)
                for t in (carry.t, carry.t + _PAST_ANY_OPENING):
                    self._require_like_eager(simulation, carry._replace(t=t), block)
                return
        with in_our_cache():
            self._compile(simulation, block)
            self._iterate = self._iterate_in_python
            self._require_like_eager(simulation, carry, block)
            if replay:
                try:
                    self._iterate = self._new_replay(own, entry)
                except Exception as error:  # it leans on the form of PyTorch's generated code
                    log.info("Calling the compiled round from Python, after %s", describe(error))

    def __call__(self, carry: Carry, block: Block, start: int, stop: int) -> Carry:
        carried = [_index(carry, start - block.start), *tree_flatten(carry)[0]]
        after = self._iterate(carried, list(block.inputs.values()), stop - start)
        return tree_unflatten(after[1:], self._structure)

    def _compile(self, simulation: Simulation, block: Block) -> None:
        def one_round(at: Tensor, *tensors: Tensor) -> tuple[Tensor, ...]:
            before, sources = tensors[: -len(block.inputs)], tensors[-len(block.inputs) :]
            inputs = {
                name: source.index_select(1, at.view(1)).squeeze(1)
                for name, source in zip(block.inputs, sources, strict=True)
            }
            after = simulation.round(
                tree_unflatten(before, self._structure), inputs, block.transport
            )
            return at + 1, *map(_plain_copy, tree_flatten(after)[0])

        arguments = [*self._carried, *self._sources]
        graph, self._constants = trace(one_round, arguments)
        self._round = compile_graph(graph, [*arguments, *self._constants])

    def _require_like_eager(self, simulation: Simulation, carry: Carry, block: Block) -> None:
        """Inductor has been seen to read a buffer before the scatter that fills it."""
        relative, absolute = (0.05, 1e-5) if carry.state.x.dtype == torch.float32 else (1e-6, 1e-12)
        for round in range(block.start, min(block.stop, block.start + _TRIAL_ROUNDS)):
            before, carry = carry, simulation.round(carry, block.round(round), block.transport)
            compiled = self(before, block, round, round + 1)
            for ours, eager in zip(*(tree_flatten(c)[0] for c in (compiled, carry)), strict=True):
                size = float(eager.double().nan_to_num(0, 0, 0).norm())
                if not torch.allclose(ours, eager, 0, absolute + relative * size, equal_nan=True):
                    raise Miscompiled

    def _iterate_in_python(
        self, carried: Sequence[Tensor], sources: Sequence[Tensor], rounds: int
    ) -> Sequence[Tensor]:
        for _ in range(rounds):
            carried = self._round.function(*carried, *sources, *self._constants)
        return carried

    def _new_replay(self, own: list[Tensor], entry: CacheEntry | None) -> Replay:
        tape = record(self._round.wrapper, [*own, *self._sources, *self._constants])
        replay = Replay(tape, own, self._sources)
        # A call that the tape missed would leave the first round's values in the later ones.
        trial = self._carried, self._sources, min(_TRIAL_ROUNDS, self._sources[0].shape[1])
        for ours, theirs in zip(replay(*trial), self._iterate_in_python(*trial), strict=True):
            if not torch.allclose(ours, theirs, rtol=0, atol=0, equal_nan=True):
                raise NotReplayable("a replay gave another result")
        if entry:
            brought = set(map(id, entry.constants))
            literals = [tensor for tensor in self._constants if id(tensor) not in brought]
            given = [*own, *self._sources, *entry.constants]
            with suppress(OSError):
                stored_tape.save(entry.path, tape, replay.driver, given, literals)
        return replay


def _index(carry: Carry, value: int) -> Tensor:
    return carry.t.new_full((), value, dtype=torch.int64)


def _plain_copy(tensor: Tensor) -> Tensor:
    """A round's outputs are the next one's inputs, so they need the same strides."""
    return tensor.clone(memory_format=torch.contiguous_format)
