"""Maps and GIS files from plain arrays. Knows nothing of cities, tracks or privacy."""
