"""Responses, events, the layout of u, errors and warnings."""
