"""Plates in bending, thin or thick."""
