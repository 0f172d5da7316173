"""Adaptive sampling, which selects each point from the outcomes of the earlier ones."""
