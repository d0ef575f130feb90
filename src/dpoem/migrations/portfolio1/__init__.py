"""The search of format 1, frozen: its logs hold no points, and only it can recover them.

Nothing here may change a single bit of what it asks.
"""

from dpoem.migrations.portfolio1.ledger import Ledger, Stop
from dpoem.migrations.portfolio1.region import region_of
from dpoem.migrations.portfolio1.search import MOST_DIMENSIONS, search
from dpoem.migrations.portfolio1.verdict import verdict

__all__ = ["MOST_DIMENSIONS", "Ledger", "Stop", "region_of", "search", "verdict"]
