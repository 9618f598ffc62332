"""Random fields over meshes: kernels and generators."""
