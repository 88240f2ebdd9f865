"""Results as tables, maps and reports, and writing them to public/ and private/."""
