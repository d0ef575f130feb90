"""`dpoem.fit` and `dpoem.rebuild`."""

from __future__ import annotations

import copy
import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import torch
from torch import nn
from torch.utils.data import DataLoader

from dpoem import checks
from dpoem.api.agents import by_agent, processes, topology_of
from dpoem.api.sites import outlasting, own_share
from dpoem.engine.distributed.group import Group, PeerLost
from dpoem.errors import InputError, RunError
from dpoem.networks.links import LINK_OPTIONS, Links
from dpoem.networks.topology import Topology
from dpoem.sites.network import SiteNetwork
from dpoem.training import FitProgress, FitResult, Hooks, Log, Team, Trainer, Weights
from dpoem.training.log import LogFile
from dpoem.watch import Watch, warn, with_result

Loader = Iterable[Any]

_MEANT = {"learning_rate": "a learning rate is given as lr", "epochs": "a run ends at rounds"}
_STALE = (
    "The run broke off, and batch norm's statistics are older than the weights, so eval mode may "
    "do badly. To measure them, give dpoem.fit the first model, this checkpoint and rounds={}."
)


def fit(
    model: nn.Module,
    loaders: Sequence[Loader] | Mapping[Any, Loader],
    loss: Callable[[Any, Any], Any],
    graph: Any = None,
    *,
    rounds: int = 1000,
    max_seconds: float | None = None,
    target: float | None = None,
    lr: float | None = None,
    seed: int = 0,
    evaluate: Callable[[Any], Any] | None = None,
    evaluate_every: int = 100,
    callback: Callable[[FitProgress], bool | None] | None = None,
    callback_every: int = 1,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: int = 100,
    links: Links | None = None,
    timeout: float = 600.0,
    **link_options: Any,
) -> FitResult:
    """Train the parameters of `model` that require a gradient, in place, from forward passes alone.

    In a round, each agent calls the loss twice on its next batch, and only those values travel.

    Args:
        model: It runs in the mode that it is in, on its own device and in its own dtype.
        loaders: One iterable of batches for each node of `graph`, in order or as a dict. One that
            ends starts again. Under `torchrun` or on a network, only this process's agents.
        loss: `loss(model, batch)` returns one number.
        graph: A connected NetworkX graph or a network of sites; by default the complete graph.
        rounds: The total, counting those in `checkpoint`.
        max_seconds: Stops this call after the round in which so much time has passed.
        target: Ends the run once the loss, as a mean over ten rounds, is at most this.
        lr: MeZO's constant step, in place of the one that is found from the curvature.
        evaluate: `evaluate(model)` returns a number or a dict of numbers for the trace. It runs in
            eval mode: at the start, every `evaluate_every` rounds, and at the end.
        callback: Called every `callback_every` rounds. Returning true stops the run.
        progress: Whether to show a bar; by default for a slow run on a terminal.
        checkpoint: A file for the log of steps, written every `checkpoint_every` rounds and at the
            end. If it exists, the run continues from it.
        links: How the links behave. Its options are keywords here too, as in `drop=0.1`.
        timeout: The seconds that a process waits for another.

    Raises:
        InputError: An argument cannot be used.
        RunError: The loss or a loader raised. See `.agent`, `.round` and `.result`.
    """
    weights = Weights(model)
    rounds, seed = checks.whole_number("rounds", rounds, 0), checks.whole_number("seed", seed, 0)
    lr = None if lr is None else checks.positive("lr", lr)
    evaluate_every = checks.whole_number("evaluate_every", evaluate_every, 1)
    checkpoint_every = checks.whole_number("checkpoint_every", checkpoint_every, 1)
    checks.function("loss", loss)
    checks.function("evaluate", evaluate, or_none=True)
    watch = Watch(callback, callback_every, max_seconds, target, progress, label="fit")
    if isinstance(loss, nn.Module) and type(loss).__module__.startswith("torch.nn"):
        raise InputError(
            "loss is called as loss(model, batch): pass "
            "`lambda model, batch: criterion(model(batch[0]), batch[1])`."
        )
    checks.keywords(link_options, LINK_OPTIONS, _MEANT)
    path = None if checkpoint is None else checks.path("checkpoint", checkpoint)

    file = None if path is None else LogFile(path)
    network = partial(topology_of, links=links, **link_options)
    own, topology, group = _place(loaders, graph, network, timeout)

    def train(group: Group, earlier: Log | None, keep: Callable[[FitResult], None] | None) -> Any:
        if file:
            file.settled = 0  # another site's log may take the place of ours
        team = Team(model, own, loss, topology, group, seed)
        fresh = Log(seed, lr, len(team.nodes), weights.shapes, weights.fingerprint())
        team.require_agreement(
            fresh, rounds=rounds, evaluate_every=evaluate_every, target=watch.target
        )
        hooks = Hooks(evaluate=evaluate, evaluate_every=evaluate_every)
        if any(group.collect(evaluate is not None)):  # the others take part in pooling batch norm
            hooks = replace(hooks, evaluate=evaluate or (lambda model: None))
        if group.private:
            log = team.latest(earlier or _stored(path, fresh, rounds)).continued_as(fresh, rounds)
        else:
            log = team.from_main(lambda: _stored(path, fresh, rounds))
        if keep:
            hooks = replace(
                hooks,
                checkpoint_due=lambda round: round % checkpoint_every == 0,
                on_checkpoint=keep,
            )
        return Trainer(model, weights, team, log, hooks, watch).run(rounds)

    def save(result: FitResult) -> None:
        if file:
            file.save(result.checkpoint)

    if group.private:
        result = _among_sites(model, group, train, save)
    else:
        watch.progress = watch.progress if group.is_main else False
        result = train(group, None, save if path and group.is_main else None)
    warn(result.warnings)
    return result


def _among_sites(
    model: nn.Module, group: Group, train: Callable[..., Any], save: Callable[[FitResult], None]
) -> FitResult:
    """A log holds steps, so each attempt begins with the first weights, which wait on disk."""
    tensors = [each for each in model.parameters() if each.requires_grad] + list(model.buffers())
    first = tempfile.TemporaryFile()  # noqa: SIM115
    torch.save([tensor.detach() for tensor in tensors], first)
    kept: FitResult | None = None
    moved = False

    def rewind() -> None:
        first.seek(0)
        for tensor, stored in zip(
            tensors, torch.load(first, "cpu", weights_only=True), strict=True
        ):
            tensor.detach().copy_(stored)

    def keep(result: FitResult) -> None:
        nonlocal kept
        log = result.checkpoint
        kept = replace(result, checkpoint=replace(log, steps=list(log.steps)))
        save(result)

    def attempt(group: Group, _: object) -> FitResult:
        nonlocal moved
        if moved:
            rewind()
        moved = True
        return train(group, copy.deepcopy(kept.checkpoint) if kept else None, keep)

    weakref.finalize(attempt, first.close)  # another site's restart may bring this fit back
    try:
        return outlasting(group, attempt)
    except PeerLost as error:
        rewind()
        if kept:
            rebuild(model, kept.checkpoint)
            kept.checkpoint.end = Weights(model).fingerprint()
            save(kept)
        with_result(error, kept)
        raise


def rebuild(model: nn.Module, checkpoint: str | os.PathLike[str] | Log) -> nn.Module:
    """Turn the model that a fit began with into the trained one, in place and with no data."""
    weights = Weights(model)
    if isinstance(checkpoint, FitResult):
        raise InputError("rebuild takes the result's `.checkpoint`, not the result itself.")
    log = checkpoint
    if not isinstance(log, Log):
        log = Log.load(checks.path("checkpoint", log))
    behind = log.is_behind(weights.fingerprint())
    log.write_statistics(model)
    if behind:
        log.apply(weights, range(log.rounds))
        if log.end not in (None, weights.fingerprint()):
            raise RunError("The steps lead to other weights: the model was changed during its fit.")
    if log.has_stale_statistics:
        warn([_STALE.format(log.rounds)])
    return model


def _stored(path: Path | None, fresh: Log, rounds: int) -> Log:
    if path is None:
        return fresh
    if path.exists():
        return Log.load(path).continued_as(fresh, rounds)
    fresh.save(path)  # a path that cannot be written is found before any work
    return fresh


def _place(
    loaders: Any, graph: Any, network: Callable[[Any], Topology], timeout: float
) -> tuple[list[Loader | None], Topology, Group]:
    """Each node's loader, or None where another process has it."""
    if isinstance(graph, SiteNetwork):
        own, group = own_share(loaders, graph, "loader")
        if loaders:
            _listed(loaders)
        return own, network(graph), group
    loaders, group = _listed(loaders), processes("cpu", timeout)  # no GPU's numbers travel
    shares = group.collect(list(loaders) if isinstance(loaders, Mapping) else range(len(loaders)))
    names = [name for share in shares for name in share]
    if graph is None:
        graph = nx.complete_graph(names if isinstance(loaders, Mapping) else len(names))
    topology = network(graph)
    if not isinstance(loaders, Mapping):
        if len(names) != topology.n_agents:
            raise InputError(
                f"There are {len(names)} loaders but {topology.n_agents} nodes in the graph. Each "
                "agent needs one of each, and each process passes only its own agents' loaders."
            )
        first = sum(map(len, shares[: group.rank]))
        loaders = dict(zip(list(topology.nodes)[first:], loaders, strict=False))
    own, group = by_agent(loaders, topology.nodes, "cpu", timeout, what="loader")
    return own, topology, group


def _listed(loaders: Any) -> list[Loader] | Mapping[Any, Loader]:
    single = isinstance(loaders, DataLoader | torch.Tensor | np.ndarray | str)
    if not single and isinstance(loaders, Iterable):
        loaders = loaders if isinstance(loaders, Mapping) else list(loaders)
        for loader in loaders.values() if isinstance(loaders, Mapping) else loaders:
            iterable = isinstance(loader, Iterable) or hasattr(loader, "__getitem__")
            if not iterable or isinstance(loader, str | Mapping):
                raise InputError(f"A loader must be an iterable of batches, not {loader!r:.80}.")
        if loaders:
            return loaders
    raise InputError("loaders must hold one iterable of batches for each agent, as in [loader].")
