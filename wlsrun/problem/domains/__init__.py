"""Domains and their uniform samplers."""
