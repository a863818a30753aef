"""The baselines of `queues`, and its best responses in hindsight."""
