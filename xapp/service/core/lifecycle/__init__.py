"""A model's life in service: noticing a new one, and keeping the last that was good."""
