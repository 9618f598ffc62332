"""Readers and writers of mesh files, and what they share."""
