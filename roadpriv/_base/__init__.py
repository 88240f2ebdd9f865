"""What every stage needs: errors, checks, limits, progress and files."""
