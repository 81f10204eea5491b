"""From a site folder to a model folder, with no true positions."""
