"""A whole solver in one file, as it would stand in api/solvers/: compass search."""

import numpy as np

from dpoem.api.results import MinimizeResult, Progress, trace_row
from dpoem.api.solver import Solver


def solve(request):
    mean, watch, x = request.shared_objective(), request.watch, request.x0
    value, step = mean(x), request.options.get("step", 1.0)
    moves = np.concatenate([np.eye(len(x)), -np.eye(len(x))])

    def result(finished=False):
        rows, settings = [trace_row(mean.spent, value, request.f_star)], {"method": "compass"}
        return MinimizeResult.at(
            mean.spent, x, rows, settings, {}, 0.0, finished=finished, warnings=[]
        )

    with watch.running(0, None, seen=lambda: Progress.at(mean.spent, x, value), so_far=result):
        while mean.points + len(moves) <= request.points():
            values = mean.batch(points := x + step * moves)
            if values.min() < value:
                x, value = points[values.argmin()], values.min()
            else:
                step /= 2
            if watch.pause(mean.points // 2, value):
                return result()
    return result(finished=True)


SOLVER = Solver("compass", solve, options=["step"], knows_value=True)
