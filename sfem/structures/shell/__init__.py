"""Curved, folded and branched shells, with large rotations."""
