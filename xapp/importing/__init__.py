"""Makes a site folder from drive-test exports, gNB logs and cell tables."""
