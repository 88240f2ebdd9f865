"""The privacy mechanisms. Arrays only: no GIS, no I/O, and no true position in any plan."""
