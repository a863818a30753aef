"""How far a policy, or the moves that were played, are from equilibrium."""
