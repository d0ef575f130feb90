"""What `least_squares` adds to a search: the errors, the profiles, the odd site and the result."""
