"""Assembly, factorisation and solves, with their adjoints."""
