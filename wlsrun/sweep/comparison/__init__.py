"""Comparing two sweeps: their fits are matched, and each difference is tested. Start at points.py."""
