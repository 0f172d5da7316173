"""The studies behind results/paper that are more than a sweep, and the figures and tables drawn from it."""
