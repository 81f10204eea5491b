"""The live map, and the page that shows the API. Routes under /ui serve those pages only, and may change."""
