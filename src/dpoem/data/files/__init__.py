"""Readers of users' files. `source`, `text` and `rows` serve the graph readers too."""
