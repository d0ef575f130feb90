import pytest

from dpoem import InputError
from dpoem.studies.benchmark.names import Name, read_renames

TASKS = [Name("", {"dataset.name": "breast_cancer", "graph.drop": drop}) for drop in (0.0, 0.5)]
METHODS = [Name("DSF", {"method.step_decay": 0.5}, "dsf"), Name("relay", {}, "relay")]


def titles(*renames):
    return [name.title(read_renames(renames, TASKS, METHODS)) for name in (TASKS[0], METHODS[0])]


def test_titles_are_words_and_any_part_can_be_renamed():
    assert titles() == ["breast cancer, link failure rate 0", "DSF, step decay 0.5"]
    assert titles("graph.drop=0.0=p = 0", "breast_cancer=WDBC", "dsf=Ours") == [
        "WDBC, p = 0",
        "Ours, step decay 0.5",
    ]
    assert titles("breast_cancer graph.drop=0.0=Easy", "DSF, step decay 0.5=A") == ["Easy", "A"]


@pytest.mark.parametrize("renames", [["wine=Wine"], ["dsf="], ["DSF step_decay=0.5=relay"]])
def test_a_rename_that_names_nothing_or_merges_rows_is_refused(renames):
    with pytest.raises(InputError, match="--rename"):
        titles(*renames)
