"""The coverage report: located reports, counted on squares, and what stands out there."""
