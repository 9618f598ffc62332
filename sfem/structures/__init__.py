"""Finite-element models whose outputs are responses."""
