import numpy as np
import pytest

from dpoem import Unbounded
from dpoem.search.evolution import Evolution
from dpoem.search.region import region_of
from dpoem.search.view import Point, View


class Slope(View):
    def is_failure(self, value):
        return False

    def _values(self, points):
        return points[:, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dim", [1, 201, 300])  # padded; diagonal; with another rule for the step
def test_cma_neither_warns_nor_draws_from_numpys_generator(dim):
    x0 = np.full(dim, 0.5)
    view = Slope(region_of(Unbounded(), dim), Point(x0, 0.5))
    run = Evolution(view, x0, np.ones(dim), 19, np.random.default_rng(0))
    np.random.seed(0)
    for _ in range(150 if dim > 1 else 20):
        run.step()
    assert run.best.f < -100
    assert np.random.random() == np.random.RandomState(0).random()
