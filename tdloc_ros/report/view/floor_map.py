"""A Nav2 map: a YAML file that names an image, and says where it lies."""

import base64
import cmath
import io
import math
from pathlib import Path
from typing import NamedTuple

import yaml

from tdloc_ros.model.errors import InputError, import_extra

_LARGEST = 4096  # pixels a side; a larger image is reduced, since phones draw none


class FloorMap(NamedTuple):
    """An image in the map frame."""

    image: Path
    url: str  # the image itself, as a PNG
    centre: complex  # m
    width: float  # m
    height: float  # m
    yaw: float  # rad


def read_floor_map(path: Path) -> FloorMap:
    """Raises `InputError` for a file that `map_server` could not use either."""
    images = import_extra("PIL.Image", "Showing a map")
    try:
        with path.open("rb") as file:
            fields = yaml.safe_load(file)
        name, resolution = str(fields["image"]), float(fields["resolution"])
        x, y, yaw = map(float, fields["origin"])
    except (yaml.YAMLError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{path} is not a Nav2 map: a YAML file with image, resolution and origin [x, y, yaw]"
        ) from None
    if not (resolution > 0 and math.isfinite(resolution + x + y + yaw)):
        raise InputError(f"{path}: the resolution must be above 0, and the origin finite")

    png = io.BytesIO()
    try:
        with images.open(path.parent / name) as image:
            size = complex(*image.size) * resolution
            reduced = image.convert("RGBA")
    except (OSError, ValueError, images.DecompressionBombError) as error:
        raise InputError(f"{path}: cannot read its image: {error}") from None
    reduced.thumbnail((_LARGEST, _LARGEST))
    reduced.save(png, "PNG")
    url = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    centre = complex(x, y) + size / 2 * cmath.rect(1, yaw)  # the origin is the lower left corner
    return FloorMap(path.parent / name, url, centre, size.real, size.imag, yaw)
