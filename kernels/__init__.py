"""Numba kernels: arrays in, arrays out. They know no mesh, file or solver."""
