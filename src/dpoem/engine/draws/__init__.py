"""The random numbers of many rounds, as arrays."""
