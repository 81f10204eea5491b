"""Every table of the manual, from one command."""
