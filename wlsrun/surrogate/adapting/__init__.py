"""An adaptive run in an output directory, with evaluations from the function or from tables."""
