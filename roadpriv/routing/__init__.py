"""Finding ways through the roads."""
