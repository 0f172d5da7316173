"""Domains made of cells: a mesh, and the solid inside a closed surface. They need only NumPy and SciPy."""
