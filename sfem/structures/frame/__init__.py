"""Beams and frames: members that stretch, bend and twist."""
