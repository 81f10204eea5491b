"""The project's own files: site folders, model folders, recordings and predictions."""
