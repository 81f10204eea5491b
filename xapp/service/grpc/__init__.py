"""The gRPC stream."""
