"""One core that knows no transport, under thin gRPC and REST layers."""
