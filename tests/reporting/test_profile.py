import math

import pandas as pd
import pytest

from dpoem.reporting.profile import draw_profile


@pytest.mark.parametrize("worst", [1, 1.05, 2, 7, 100, 3e4, math.inf])
def test_the_axis_shows_the_worst_finite_factor_and_has_ticks(worst):
    factors = pd.DataFrame({"a": [1, 1], "b": [1, worst]})
    (axes,) = draw_profile(factors, {"a": {}, "b": {}}).axes
    low, high = axes.get_xlim()
    assert 3 <= sum(low <= tick <= high for tick in axes.get_xticks()) <= 8
    assert axes.lines[1].get_ydata()[-1] == (0.5 if worst == math.inf else 1)
