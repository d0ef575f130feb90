"""Refuse a fit that is too large, before its calls are spent."""

from dpoem.errors import InputError
from dpoem.memory import require_memory
from dpoem.search.schedule import MOST_DIMENSIONS
from dpoem.search.squares import sums

# Between institutions a number in a sum takes 272 bytes, and a message at most 256 MiB.
MOST_BETWEEN_SITES = 800
_BYTES_PER_TERM = 60  # while it is added up exactly
_COPIES_OF_THE_SLOPES = 4


def require_few_parameters(dim: int, own_sites: int, between_institutions: bool) -> None:
    if dim > (most := MOST_BETWEEN_SITES if between_institutions else MOST_DIMENSIONS):
        where = " between institutions" * between_institutions
        raise InputError(
            f"A fit{where} takes at most {most:,} free parameters, not {dim:,}: fix some, or "
            "minimize the sum of squares with the method relay."
        )
    require_memory(
        _BYTES_PER_TERM * own_sites * sums.width({"do": "step"}, dim),
        f"The sums of {own_sites:,} sites for {dim:,} parameters",
        "fix some parameters, or join sites",
    )


def require_room_for(rows: int, dim: int) -> None:
    require_memory(
        8 * _COPIES_OF_THE_SLOPES * rows * (dim + 1),
        f"The slopes of {rows:,} residuals in {dim:,} parameters",
        "thin out or average the rows",
    )
