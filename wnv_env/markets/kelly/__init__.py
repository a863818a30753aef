"""The generalized Kelly mechanism (Tun et al.). Equation numbers are the paper's."""
