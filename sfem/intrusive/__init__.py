"""Methods that work on the matrices of a structure, and not only on its outputs."""
