"""A surrogate: fitting it to runs, its file, its report, its analysis and its predictions."""
