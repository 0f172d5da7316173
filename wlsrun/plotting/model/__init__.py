"""The figures and report of a fitted model. Start at report.py."""
