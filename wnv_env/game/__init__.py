"""What any market is made of: rules, roles, features, the list of its state, and its figures."""
