"""The O-RAN SC RIC: registration, subscriptions and RMR."""
