"""Resolving, loading and tracking the user's files and Python modules. Start at file_resolver.py."""
