"""Thin plates in bending."""
