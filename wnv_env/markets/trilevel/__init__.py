"""The game of InP, MVNOs and users (Hu et al.). Equation numbers are the paper's."""
