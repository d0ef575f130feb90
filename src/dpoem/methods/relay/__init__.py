"""relay, our own method, which sends values instead of vectors. It has no proof.

docs/reference/relay.md has the rule, the reason for each part, and the earlier work.
"""

from dpoem.methods.relay.method import Relay

__all__ = ["Relay"]
