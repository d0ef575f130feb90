"""One round as a pure function, and the inputs that it takes."""
