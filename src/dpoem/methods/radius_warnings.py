"""Signs that a method with each agent's own radius and step has not found the minimizer."""

import numpy as np
import pandas as pd

_SMALL_SHARE_OF_REACH = 0.25
_WIDE_STEP_RATIO = 2.0
ENOUGH_ROUNDS = 100  # before that, the steps differ by chance alone


def radius_warnings(
    trace: pd.DataFrame, first: float, step_sizes: np.ndarray, reach: float
) -> list[str]:
    """`first` is the radius at the start, and `step_sizes` are the last, (replica, agent)."""
    radii = trace.groupby("round")["radius"].median()
    rounds = radii.index[-1]
    signs = []
    halfway, last = max([first, *radii.loc[: rounds // 2]]), radii.iloc[-1]
    # A radius that has grown and then settled has found a minimizer near the start.
    settled = last >= 2 * first and last <= 1.1 * halfway
    if last < _SMALL_SHARE_OF_REACH * reach and not settled:
        signs.append(
            f"The radius has barely grown, from {first:.3g} to {last:.3g} in a domain that reaches "
            f"{reach:.3g} from the start. A minimizer farther off is out of reach so far: raise "
            "r_eps, or use the method dpoem_plus."
        )
    ratio = float(np.median(step_sizes.max(axis=1) / step_sizes.min(axis=1)))
    if ratio > _WIDE_STEP_RATIO:
        signs.append(
            f"The agents' step sizes differ by a factor of {ratio:.3g}, so the network minimizes "
            "a reweighted sum instead of the mean: use the method dpoem_plus."
        )
    return signs
