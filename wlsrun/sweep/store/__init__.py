"""A sweep's directory: the work that it holds, and the part that a config requests. Start at manifest.py."""
