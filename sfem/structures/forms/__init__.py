"""The user's own scikit-fem forms, with random parameters."""
