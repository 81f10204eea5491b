"""What the service answers, whichever transport asks."""
