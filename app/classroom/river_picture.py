"""The drawing of the river on the class's pages, with nothing in it that a seat may not see."""

from functools import lru_cache
from threading import Lock

from flask import Response
from matplotlib.figure import Figure

from tailrace.app.drawing.river_drawing import RiverDrawing
from tailrace.app.drawing.river_rows import RiverFacts
from tailrace.app.drawing.style import add_fallback_fonts, png_bytes
from tailrace.river.network import River

_DRAWING = Lock()  # Matplotlib is not made for several threads
_KEPT_S = 24 * 3600  # by the browser: a class's river never changes


def river_picture(river: River, viewer: str | None = None, has_lake: bool = False) -> Response:
    """Return the image. Of all the lakes, it has only the viewer's own.

    The first for each viewer takes a moment to draw, so call this outside a transaction.
    """
    with _DRAWING:
        png = _drawn(river, viewer, has_lake)
    headers = {"Cache-Control": f"private, max-age={_KEPT_S}"}
    return Response(png, mimetype="image/png", headers=headers)


@lru_cache(maxsize=128)
def _drawn(river: River, viewer: str | None, has_lake: bool) -> bytes:
    lakes = dict.fromkeys(river.held_by(viewer), 1.0) if viewer and has_lake else {}
    drawing = RiverDrawing(RiverFacts(river, lakes_m3=lakes, viewer=viewer))
    figure = Figure(drawing.inches, layout="constrained")
    drawing.draw(figure.add_subplot())
    add_fallback_fonts(figure)
    return png_bytes(figure, dots_per_inch=220)  # students look at it on phones
