"""The spaces that a config defines: their sizes, sampling, memory and warnings. Start at groups.py."""
