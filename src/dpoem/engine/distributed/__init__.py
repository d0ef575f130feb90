"""The processes that share a run, and how arrays travel between them."""
