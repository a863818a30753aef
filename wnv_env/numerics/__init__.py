"""The types of arrays, and compiled building blocks of the rules and the baselines."""
