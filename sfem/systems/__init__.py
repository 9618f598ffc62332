"""Systems of failure modes: probability, robustness, redundancy and design."""
