"""The benchmark: tasks × algorithms × seeds, beside every baseline on the same episodes."""
