"""The config keys for domains and parameters. Start at `build_measure` in spec.py."""
