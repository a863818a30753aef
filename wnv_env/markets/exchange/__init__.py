"""The equilibrium price (Zhang et al.). Equation numbers are the paper's."""
