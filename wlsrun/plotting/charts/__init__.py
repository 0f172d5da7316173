"""The general chart, from a table of fits to a figure. Start at chart.py, and then drawing.py."""
