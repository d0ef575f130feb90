"""The network that a method sees: how its messages travel, and what they cost."""
