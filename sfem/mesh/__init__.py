"""Geometry: meshes, their groups, generators and readers."""
