"""Training with the algorithms of Stable-Baselines3."""
