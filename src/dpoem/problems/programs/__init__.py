"""Any program as a function: filling in its input, running it, and reading its output."""
