"""Reading, cleaning and map-matching GPS tracks, and putting them on the clock."""
