"""What the live map shows beneath the UEs: a picture of the site, and known tracks."""

import base64
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from xapp.data.errors import InputError, describe
from xapp.data.tables.text import read_text


class Scenery(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    image: str | None = None  # In the file, a PNG's or JPEG's path from there.
    corners_m: tuple[tuple[float, float], tuple[float, float]] | None = None  # South-west and north-east.
    credit: str = ""  # For the image.
    tracks_m: dict[str, list[tuple[float, float]]] = {}


def read_scenery(path: Path) -> Scenery:
    try:
        scenery = Scenery.model_validate_json(read_text(path))
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from error
    if scenery.image:
        content = (path.parent / scenery.image).read_bytes()
        kind = {b"\x89P": "png", b"\xff\xd8": "jpeg"}.get(content[:2])
        if not kind or not scenery.corners_m:
            raise InputError(f"{path}: image must be a PNG or JPEG file, with corners_m to say where it lies")
        scenery.image = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    return scenery
