"""OpenStreetMap in; roads, locations, the graph G and points of interest out."""
