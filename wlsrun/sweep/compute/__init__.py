"""Computing a unit: its samples, fits, errors and maps. Start at `run_unit` in unit_runner.py."""
