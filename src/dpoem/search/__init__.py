"""The black-box search. It sees points and their outcomes, and knows no network."""
