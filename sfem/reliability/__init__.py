"""Failure probabilities, one method a file."""
