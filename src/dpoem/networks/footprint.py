"""The memory that a network takes, estimated before it is built."""

from dpoem.networks.links import Links

BYTES_PER_NODE_OR_EDGE = 450  # NetworkX's dictionaries, and our arrays beside them
BYTES_PER_HOP = 100
MOST_DENSE_BYTES = 2**28  # of the matrices W for one round of all replicas

# Measured: a matrix product wins on small networks and wherever a tenth of W is filled.
ALWAYS_DENSE = 48
_DENSE_SHARE = 0.1

_LIVE_COPIES = 10  # of a remembered vector: a round's temporaries, and a checkpoint


def mixes_densely(rows: int, columns: int, entries: int, matrices: int) -> bool:
    """`matrices` is the number of different W in a round."""
    if columns <= ALWAYS_DENSE:
        return True
    fits = matrices == 1 or 8 * matrices * rows * columns <= MOST_DENSE_BYTES
    return fits and entries >= _DENSE_SHARE * rows * columns


def network_bytes(
    n: int,
    n_arcs: int,
    links: Links,
    directed: bool,
    replicas: int,
    dim: int,
    itemsize: int,
    gathers: bool,
) -> int:
    """At the peak, for a method that mixes one vector. An undirected edge is two arcs."""
    matrices, entries = replicas if links.unreliable else 1, n + n_arcs
    total = BYTES_PER_NODE_OR_EDGE * (n + n_arcs // (1 if directed else 2))
    if mixes_densely(n, n, entries, matrices):
        entries = n * n
    else:
        total += 8 * replicas * entries  # each replica's columns, and its weights in a row
    # A block of rounds is made while the last one is still held.
    total += (2 * matrices * itemsize + 8) * entries
    remembered = n if directed else 0
    if links.compression is not None:
        remembered += n_arcs if links.unreliable else n
    total += _LIVE_COPIES * remembered * replicas * dim * itemsize
    return total + (BYTES_PER_HOP * n * n if gathers and links.unreliable else 0)
