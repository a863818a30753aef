"""Settings with which Stable-Baselines3 learns these markets from payoffs, in the form of its Zoo."""
