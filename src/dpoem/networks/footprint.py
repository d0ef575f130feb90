"""The memory that a network takes, estimated before it is built."""

BYTES_PER_NODE_OR_EDGE = 450  # NetworkX's dictionaries, and our arrays beside them
BYTES_PER_HOP = 100
MOST_DENSE_BYTES = 2**28  # of the matrices W for one round of all replicas

# Measured: a matrix product wins on small networks and wherever a tenth of W is filled.
ALWAYS_DENSE = 48
_DENSE_SHARE = 0.1


def mixes_densely(rows: int, columns: int, entries: int, matrices: int) -> bool:
    """`matrices` is the number of different W in a round."""
    if columns <= ALWAYS_DENSE:
        return True
    fits = matrices == 1 or 8 * matrices * rows * columns <= MOST_DENSE_BYTES
    return fits and entries >= _DENSE_SHARE * rows * columns
