"""What replicas share through Redis, and the embedded server."""
