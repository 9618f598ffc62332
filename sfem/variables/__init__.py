"""Random variables and their distributions."""
