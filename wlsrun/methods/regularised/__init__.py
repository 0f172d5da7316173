"""Least squares with far more terms than runs, under a Gaussian prior that is learnt from the runs.

Numbers such as (6) are equations of docs/regularised.md, which also lists the symbols. Points are the
columns of x, mapped into [−1, 1]. In shapes, d counts coordinates, m runs, p columns of values, n terms,
D the degrees of one coordinate, and N any other points.
"""
