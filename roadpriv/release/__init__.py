"""Running a mechanism over fixes, live or in batch, and writing the result."""
