"""What every stage needs: errors, checks, limits, arrays, randomness, progress and workers."""
