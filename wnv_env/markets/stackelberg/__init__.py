"""Two-stage pricing (Ho et al.). Equation numbers are the paper's."""
