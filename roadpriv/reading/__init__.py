"""From files and frames to clean fixes, and whom each belongs to."""
