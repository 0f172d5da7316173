"""The config keys for functions, external programs and their outputs. Start at spec.py."""
