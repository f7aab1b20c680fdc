"""`solve`: it splits the draws, chooses a solver, and certifies the plan."""
