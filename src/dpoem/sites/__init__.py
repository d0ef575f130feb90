"""Links between institutions: one process for each site, over TLS, along the graph's edges."""
