"""Four agents fine-tune a pretrained encoder on their own labelled sentences, forward-only.

    pip install transformers
    python examples/finetune_sentences.py train.tsv dev.tsv

Each line of the files holds a sentence, a tab, and 0 or 1, as in SST-2 (Socher et al., 2013).
They train a linear head alone, and then the head with the encoder's last layer.
"""

import argparse
import csv

import networkx as nx
import pandas as pd
import torch
from torch import nn
from torch.utils.data import DataLoader
from transformers import AutoModel, AutoTokenizer

import dpoem

AGENTS = 4


class LowRank(nn.Module):
    """LoRA (Hu et al., 2021)."""

    def __init__(self, base, rank=4):
        super().__init__()
        self.base = base
        self.down = nn.Linear(base.in_features, rank, bias=False)
        self.up = nn.Parameter(torch.zeros(rank, base.out_features))

    def forward(self, x):
        return self.base(x) + self.down(x) @ self.up


class Embed(nn.Module):
    """One layer of a BERT, with adapters and biases to train, and the mean over the words."""

    def __init__(self, layer):
        super().__init__()
        self.layer = layer
        for name, parameter in layer.named_parameters():
            parameter.requires_grad = name.endswith("bias")
        attention = layer.attention.self
        attention.query, attention.value = LowRank(attention.query), LowRank(attention.value)

    def forward(self, states):
        is_word = states.any(-1)  # the rest is padding
        states = self.layer(states, -1e9 * ~is_word[:, None, None])
        states = states[0] if isinstance(states, tuple) else states
        return nn.functional.normalize((states * is_word[..., None]).sum(1))


@torch.no_grad()
def before_last_layer(encoder, tokenizer, rows):
    """Each sentence's states and label, the shortest first. The frozen layers run only here."""
    kept = []
    for batch in DataLoader(sorted(rows, key=lambda row: len(row[0])), 64):
        tokens = tokenizer(
            list(batch[0]), padding=True, truncation=True, max_length=64, return_tensors="pt"
        )
        states = encoder(**tokens, output_hidden_states=True).hidden_states[-2]
        words = [own[mask.bool()] for own, mask in zip(states, tokens.attention_mask, strict=True)]
        kept += zip(words, batch[1].float(), strict=True)
    return sorted(kept, key=lambda row: len(row[0]))


def batches(rows, size):
    def collate(rows):
        inputs, labels = zip(*rows, strict=True)
        return nn.utils.rnn.pad_sequence(inputs, batch_first=True), torch.stack(labels)

    return list(DataLoader(rows, size, collate_fn=collate))


@torch.no_grad()
def embedded(embed, rows):
    """In a random order, since embeddings need no padding."""
    pairs = [pair for x, y in batches(rows, 64) for pair in zip(embed(x), y, strict=True)]
    return [pairs[k] for k in torch.randperm(len(pairs))]


@torch.no_grad()
def first_head(encoder, tokenizer):
    """Scores a sentence by its nearness to two others, so it starts better than chance."""
    tokens = tokenizer(["a terrible movie", "a great movie"], return_tensors="pt")
    negative, positive = nn.functional.normalize(encoder(**tokens).last_hidden_state.sum(1))
    head = nn.Linear(len(positive), 1)
    head.weight[0], head.bias[0] = 10 * (positive - negative), 0
    return head


def loss(model, batch):
    return nn.functional.binary_cross_entropy_with_logits(model(batch[0])[:, 0], batch[1])


def tune(model, train, test, batch_size, **options):
    """The test loss and accuracy, before and after."""

    def evaluate(model):
        logits = torch.cat([model(x)[:, 0] for x, _ in batches(test, 64)])
        labels = torch.stack([label for _, label in test])
        return {
            "test_loss": nn.functional.binary_cross_entropy_with_logits(logits, labels),
            "test_accuracy": ((logits > 0) == labels).float().mean(),
        }

    shards = [batches(train[k::AGENTS], batch_size) for k in range(AGENTS)]
    loaders = [DataLoader(shard, batch_size=None, shuffle=True) for shard in shards]
    graph = nx.cycle_graph(AGENTS)
    result = dpoem.fit(
        model, loaders, loss, graph, evaluate=evaluate, evaluate_every=10**9, **options
    )
    return result.trace[["round", "test_loss", "test_accuracy", "floats_sent", "seconds"]].dropna()


def read(path):
    try:
        table = pd.read_table(
            path, header=None, usecols=[0, 1], quoting=csv.QUOTE_NONE, dtype=str, na_filter=False
        )
    except (OSError, ValueError) as error:
        raise SystemExit(f"Cannot read sentences and labels from {path}: {error}") from None
    rows = table.itertuples(index=False)
    labelled = [(text, float(label)) for text, label in rows if label.strip() in ("0", "1")]
    if len(labelled) < max(len(table) - 1, 1):  # the first line may be a header
        raise SystemExit(f"Each line of {path} must hold a sentence, a tab, and 0 or 1.")
    return labelled


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("train")
    parser.add_argument("test")
    parser.add_argument("--model", default="sentence-transformers/all-MiniLM-L6-v2")
    parser.add_argument("--head-rounds", type=int, default=40_000)
    parser.add_argument("--rounds", type=int, default=300, help="of the last layer and the head")
    parser.add_argument("--train-all", action="store_true", help="all of the last layer's weights")
    parser.add_argument("--checkpoint", help="the head's log gets this name with .head added")
    options = parser.parse_args()

    train, test = read(options.train), read(options.test)
    if len(train) < AGENTS:
        raise SystemExit(f"{options.train} needs a sentence for each of the four agents.")
    torch.manual_seed(0)
    tokenizer = AutoTokenizer.from_pretrained(options.model)
    encoder = AutoModel.from_pretrained(options.model)
    if encoder.config.model_type not in ("bert", "roberta", "xlm-roberta"):
        raise SystemExit(f"{options.model} is no BERT or RoBERTa, whose last layer this tunes.")
    train, test = (before_last_layer(encoder, tokenizer, rows) for rows in (train, test))
    head, embed = first_head(encoder, tokenizer), Embed(encoder.encoder.layer[-1])
    if options.train_all:
        embed.requires_grad_()

    log = options.checkpoint
    embeddings = embedded(embed, train), embedded(embed, test)
    alone = tune(
        head, *embeddings, 256, rounds=options.head_rounds, checkpoint=log and f"{log}.head"
    )
    both = tune(nn.Sequential(embed, head), train, test, 32, rounds=options.rounds, checkpoint=log)
    print(pd.concat({"head": alone, "layer": both}).droplevel(1).to_string())


if __name__ == "__main__":
    main()
