"""Making, storing and extending a design."""
