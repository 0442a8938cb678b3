"""Pure functions from (model, plan, seed, chunk index) to counts."""
