"""Sizes past which input is refused. docs/inputs.md lists them."""

LOCATIONS = 500_000
ROAD_PIECES = 30_000_000  # stretches of road between grid lines
MAP_WIDTH = 1_000_000  # metres; one local projection is no good beyond this
DOWNLOAD_AREA = 20_000  # km²
UNPACKED_BYTES = 2 * 2**30  # of one text file, or of everything in one archive
PACKING_RATIO = 200  # applies once an archive unpacks to more than PACKING_GRACE
PACKING_GRACE = 64 * 2**20
ARCHIVE_DEPTH = 3
ARCHIVE_MEMBERS = 200_000
NESTING = 100  # levels of XML or JSON
COLUMNS = 5_000
