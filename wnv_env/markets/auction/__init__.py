"""Matching, then an auction at each InP (Kim et al.). Equation numbers are the paper's."""
