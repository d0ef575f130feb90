import pandas as pd
import pytest

from dpoem.reporting.panels import Curve, add_legend, line_styles, panel_grid
from dpoem.reporting.style import theme


def test_lines_differ_without_their_colours():
    styles = line_styles([Curve(f"m{k}", f"m{k % 9}", pd.DataFrame()) for k in range(20)])
    assert len({(style["linestyle"], style["marker"]) for style in styles.values()}) == 20


@pytest.mark.parametrize(("panels", "inches"), [(1, 3.25), (4, 6.75), (15, 6.75)])
def test_a_figure_fits_a_column_or_a_page(panels, inches):
    figure, _ = panel_grid(["task"] * panels, None)
    assert figure.get_figwidth() == inches
    assert figure.get_figheight() <= 8.5


@pytest.mark.parametrize("label", ["DSF", "One-point tracking", "W" * 25])
def test_a_legend_takes_as_many_columns_as_fit(label):
    with theme(for_print=True):
        figure, _ = panel_grid(["task"], None)
        add_legend(figure, {f"{label} {k}": {} for k in range(6)})
        (legend,) = figure.legends
        assert 0.5 < legend.get_window_extent().width / figure.bbox.width < 1


def test_a_method_looks_the_same_beside_other_rivals():
    def look(*labels):
        return line_styles([Curve(label, label, pd.DataFrame()) for label in labels])["DSF"]

    assert look("DSF", "relay") == look("Mine", "D-POEM+", "DSF")
