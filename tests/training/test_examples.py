import re
import runpy
import sys
from unittest.mock import Mock

import pytest
from support.commands import ROOT


def test_the_digits_are_learned_from_shards_sorted_by_label(capsys):
    runpy.run_path(ROOT / "examples" / "train_digits.py", run_name="__main__")
    assert float(re.search(r"-> (\S+)", capsys.readouterr().out)[1]) > 0.8


def test_the_sentence_example_runs_on_a_tiny_encoder(tmp_path, monkeypatch, capsys):
    transformers = pytest.importorskip("transformers")
    words = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "a", "great", "terrible", "movie"]
    sizes = {"hidden_size": 12, "intermediate_size": 12, "num_hidden_layers": 1}
    config = transformers.BertConfig(vocab_size=len(words), **sizes)
    transformers.BertModel(config).save_pretrained(tmp_path)
    (tmp_path / "vocab.txt").write_text("\n".join(words))
    rows = tmp_path / "rows.tsv"
    rows.write_text("sentence\tlabel\n" + "great\t1\nterrible\t0\na great movie\t1\n" * 4)
    arguments = [rows, rows, "--model", tmp_path, "--rounds", 15, "--head-rounds", 15]
    monkeypatch.setattr(sys, "argv", ["example", *map(str, arguments)])
    runpy.run_path(ROOT / "examples" / "finetune_sentences.py", run_name="__main__")
    lines = capsys.readouterr().out.splitlines()[1:]
    start, head, same, layer = (float(line.split()[2]) for line in lines)
    assert start > head == pytest.approx(same, abs=1e-4)
    assert same > layer


def test_the_sentence_example_keeps_quotes_and_names_a_bad_file(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", Mock())
    read = runpy.run_path(ROOT / "examples" / "finetune_sentences.py")["read"]
    (path := tmp_path / "rows.tsv").write_bytes(b'\xef\xbb\xbf"so" so\t0\r\nNone\t1\r\n')
    assert read(path) == [('"so" so', 0), ("None", 1)]
    for content in (b"", b"great,1\n", b"caf\xe9\t1\n", b"good\t1\nbad\t2\ndull\n"):
        path.write_bytes(content)
        with pytest.raises(SystemExit, match=r"rows\.tsv"):
            read(path)
