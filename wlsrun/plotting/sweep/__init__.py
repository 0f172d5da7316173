"""The figures, maps and report of a sweep. Start at figures.py."""
