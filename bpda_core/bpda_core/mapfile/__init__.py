"""The map file: SQLite, with the objects and all the observations behind them. See docs/map-file.md."""

from bpda_core.mapfile.reading import load_map, load_objects, map_path
from bpda_core.mapfile.stored import StoredMap
from bpda_core.mapfile.tables import UPPER
from bpda_core.mapfile.writing import MapWriter, save_map

__all__ = ["UPPER", "MapWriter", "StoredMap", "load_map", "load_objects", "map_path", "save_map"]
