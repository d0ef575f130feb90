"""A search among agents: one leads and sends the points, and all evaluate and keep the trials."""
