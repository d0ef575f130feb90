import pandas as pd
import pytest

from dpoem.reporting.latex import latex_blocks
from dpoem.reporting.panels import Curve, line_styles, panel_grid


def test_lines_differ_without_their_colours():
    styles = line_styles([Curve(f"m{k}", f"m{k % 9}", pd.DataFrame()) for k in range(20)])
    assert len({(style["linestyle"], style["marker"]) for style in styles.values()}) == 20


@pytest.mark.parametrize(("panels", "inches"), [(1, 3.25), (4, 6.75), (15, 6.75)])
def test_a_figure_fits_a_column_or_a_page(panels, inches):
    figure, _ = panel_grid(["task"] * panels, None)
    assert figure.get_figwidth() == inches
    assert figure.get_figheight() <= 8.5


def test_a_wide_table_goes_on_below():
    table = pd.DataFrame({"Method": ["m"], **{f"task {k}": ["0.123 ± 0.004"] for k in range(7)}})
    text = latex_blocks(table, "A\ncomment")
    assert (text.count("Method &"), text.count(r"$\pm$")) == (2, 7)
    assert text.splitlines()[1].startswith(r"\begin{tabular}{lrrrrr}")


def test_a_method_looks_the_same_beside_other_rivals():
    def look(*labels):
        return line_styles([Curve(label, label, pd.DataFrame()) for label in labels])["DSF"]

    assert look("DSF", "relay") == look("Mine", "D-POEM+", "DSF")
