"""The way down to the nearest minimum, which several stages use."""
