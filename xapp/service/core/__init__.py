"""What the service does, with no word of how requests reach it."""
