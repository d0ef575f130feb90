"""What tasks and methods are called: as settings in results.csv, and in words in print."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dpoem.errors import InputError
from dpoem.experiment.config.flat_keys import PATH_KEYS, shown
from dpoem.experiment.runs.varying import Flat, words

# A setting on an axis, and with its value in a title. The others go by their last word.
_WORDS = {
    "graph.n": ("Agents", "{} agents"),
    "graph.name": ("Graph", "{} graph"),
    "graph.p": ("Edge probability", "edge probability {}"),
    "graph.drop": ("Link failure rate", "link failure rate {}"),
    "graph.sleep": ("Share of agents asleep", "sleep rate {}"),
    "graph.seed": ("Graph's seed", "graph {}"),
    "graph.gossip_steps": ("Gossip steps", "{} gossip steps"),
    "partition.name": ("Split", "{} split"),
    "partition.seed": ("Split's seed", "split {}"),
    "partition.alpha": ("Dirichlet α (less is more skewed)", "Dirichlet alpha {}"),
    "dataset.dim": ("Dimension", "dimension {}"),
    "problem.dim": ("Dimension", "dimension {}"),
    "loss.name": ("Loss", "{} loss"),
    "compression.bits": ("Bits for each entry", "{} bits"),
    "max_calls": ("Oracle calls for each agent", "{} calls each"),
    "max_total_calls": ("Oracle calls in all", "{} calls in all"),
}
_PROBLEM_KEYS = {"dataset.name", "dataset.path", "problem._target_"}  # that give a task its alias
_SPELLINGS = {"erdos_renyi": "Erdős–Rényi", "dirichlet": "Dirichlet", "iid": "i.i.d."}


def axis_title(key: str) -> str:
    noun = key.removesuffix(".name").rpartition(".")[2].replace("_", " ").strip()
    return _WORDS[key][0] if key in _WORDS else noun.capitalize()


def value_text(key: str, value: Any) -> str:
    if key.endswith(".name"):
        return _SPELLINGS.get(value, value.replace("_", " "))
    return f"{value:.12g}" if isinstance(value, float) else shown(value)


def _phrase(key: str, value: Any) -> str:
    text, noun = value_text(key, value), axis_title(key).lower()
    if isinstance(value, bool) or value == "none":
        return f"{'with' if value is True else 'no'} {noun}"
    if key in _WORDS:
        return _WORDS[key][1].format(text)
    return text if key in PATH_KEYS or key.endswith((".name", "._target_")) else f"{noun} {text}"


@dataclass(frozen=True)
class Name:
    stem: str  # a method's label, or a task's name in the suite
    settings: Flat = field(default_factory=dict)  # those that are swept
    alias: str = ""  # the name of its config, which stands in where there is nothing else

    def __str__(self) -> str:
        return " ".join([self.stem, *words(self.settings)]).strip() or self.alias

    def without(self, keys: Collection[str]) -> Name:
        kept = {key: value for key, value in self.settings.items() if key not in keys}
        return Name(
            self.stem, kept, "" if set(keys) & _PROBLEM_KEYS and not self.stem else self.alias
        )

    def title(self, renames: Mapping[str, str]) -> str:
        parts = [renames.get(self.stem, renames.get(self.alias, self.stem))] * bool(self.stem)
        for key, value in self.settings.items():
            for word in words({key: value}):
                parts.append(renames.get(word, _phrase(key, value)))
        whole = ", ".join(parts) or self.alias.replace("_", " ")
        return renames.get(str(self), renames.get(whole, whole))


def read_renames(texts: Sequence[str], *kinds: Sequence[Name]) -> dict[str, str]:
    """Of OLD=NEW, where either may hold an = too. Names of one kind must stay apart."""
    names = [name for kind in kinds for name in kind]
    known = {str(name): None for name in names} | {name.title({}): None for name in names}
    known |= {word: None for name in names for word in (name.stem, *words(name.settings)) if word}
    known |= {name.alias: None for name in names if name.stem or not name.settings}
    renames = {}
    for text in texts:
        old = max((name for name in known if text.startswith(f"{name}=")), key=len, default="")
        if not old or not text[len(old) + 1 :].strip():
            raise InputError(
                f"Cannot read --rename {text}: write OLD=NEW, where OLD is one of "
                f"{'; '.join(dict.fromkeys(map(str, names)))}."
            )
        renames[old] = text[len(old) + 1 :]
    for kind in kinds:
        if len({name.title(renames) for name in kind}) < len({name.title({}) for name in kind}):
            raise InputError("--rename gives two tasks, or two methods, the same name.")
    return renames
