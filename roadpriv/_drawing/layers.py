"""Writing layers for a GIS, a chunk at a time: GeoJSON with its style, GeoParquet and GeoPackage."""

import io
import json
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow.parquet as pq
import pyogrio

from roadpriv._drawing.geojson import feature_blocks, time_texts
from roadpriv._drawing.one_type import of_one_type
from roadpriv._drawing.qgis import Style, to_qml
from roadpriv._drawing.scene import CREDIT

Chunks = Iterable[gpd.GeoDataFrame]  # in WGS84, with the same columns; at least one, which may be empty


def write_geojson(chunks: Chunks, path: Path, style: Style) -> None:
    """Write RFC 7946 GeoJSON, one feature a line, and the .qml that QGIS loads with it."""
    with path.open("wb") as file:
        file.write(f'{{"type":"FeatureCollection","attribution":"Map data {CREDIT}, ODbL","features":['.encode())
        separator = b"\n"
        for chunk in of_one_type(chunks)[0]:
            for block in feature_blocks(chunk):
                file.writelines([separator, block])
                separator = b",\n"
        file.write(b"\n]}\n")
    path.with_suffix(".qml").write_text(to_qml(style), encoding="utf-8")


def iso_times(times: pd.Series) -> list[str]:
    """Write UTC times with a Z, to the second unless some are finer."""
    return time_texts(times).to_pylist()


def write_geoparquet(chunks: Chunks, path: Path) -> None:
    """Write GeoParquet, one row group a chunk."""
    with path.open("wb") as file, ExitStack() as stack:  # pyarrow itself opens only names that are UTF-8
        writer = None
        for chunk in of_one_type(chunks)[0]:
            buffer = io.BytesIO()
            chunk.to_parquet(buffer, index=False)
            table = pq.read_table(buffer)
            if writer is None:
                geo = json.loads(table.schema.metadata[b"geo"])
                geo["columns"]["geometry"].pop("bbox", None)  # it would describe the first chunk only
                schema = table.schema.with_metadata({"geo": json.dumps(geo)})
                writer = stack.enter_context(pq.ParquetWriter(file, schema))
            writer.write_table(table.cast(writer.schema))


def write_geopackage(layers: Mapping[str, tuple[Chunks, Style]], path: Path) -> None:
    """Write several layers into one GeoPackage, each with its style as the default."""
    try:
        with _plainly_named(path) as plain:
            for name, (chunks, style) in layers.items():
                _add_layer(plain, name, chunks, style)
            styles = pd.DataFrame([_style_row(name, style) for name, (_, style) in layers.items()])
            pyogrio.write_dataframe(styles, plain, layer="layer_styles")
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(str(error)) from error


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """Give pyogrio a path that it understands: it needs UTF-8, and takes marks such as ! and ; for a URL's."""
    if re.fullmatch(r"[\w ./\\:~()+-]+", str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "layers.gpkg")
        yield plain
        shutil.copyfile(plain, path)


def _add_layer(path: Path, name: str, chunks: Chunks, style: Style) -> None:
    chunks, multi = of_one_type(chunks)
    kind = "Multi" * multi + {"marker": "Point", "line": "LineString", "fill": "Polygon"}[style.symbol]
    for index, chunk in enumerate(chunks):
        pyogrio.write_dataframe(
            chunk, path, layer=name, geometry_type=kind, append=index > 0, dataset_options={"VERSION": "1.2"}
        )


def _style_row(layer: str, style: Style) -> dict[str, object]:
    """Give a row of the table in which QGIS keeps styles."""
    return {
        "f_table_catalog": "",
        "f_table_schema": "",
        "f_table_name": layer,
        "f_geometry_column": "geom",
        "styleName": layer,
        "styleQML": to_qml(style),
        "styleSLD": "",
        "useAsDefault": True,
        "description": "",
        "owner": "",
        "ui": "",
        "update_time": pd.Timestamp(0, tz="UTC"),  # the standard allows no time without a zone
    }
