"""The report's files: a page, spreadsheets, and layers for a GIS."""
