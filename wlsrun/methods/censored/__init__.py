"""Fits to a censored output: a smooth function that is clipped at a limit.

A run at the limit shows only that the smooth function lies beyond it. Each fit takes one output.
docs/limits.md gives the method and its results.
"""
