"""What a config requests: its fits, their costs, and the check of its basis. Start at plan.py."""
