"""The drawing of the river on the class's pages, with nothing in it that a seat may not see."""

from base64 import b64encode
from functools import lru_cache
from threading import Lock

from matplotlib.figure import Figure

from tailrace.app.drawing.river_drawing import RiverDrawing
from tailrace.app.drawing.river_rows import RiverFacts
from tailrace.app.drawing.style import add_fallback_fonts, png_bytes
from tailrace.river.network import River

_DRAWING = Lock()  # Matplotlib is not made for several threads


@lru_cache(maxsize=128)
def river_picture(river: River, viewer: str | None = None, has_lake: bool = False) -> str:
    """Return the image, as an address. Of all the lakes, it has only the viewer's own."""
    lakes = dict.fromkeys(river.held_by(viewer), 1.0) if viewer and has_lake else {}
    drawing = RiverDrawing(RiverFacts(river, lakes_m3=lakes, viewer=viewer))
    with _DRAWING:
        figure = Figure(drawing.inches, layout="constrained")
        drawing.draw(figure.add_subplot())
        add_fallback_fonts(figure)
        png = png_bytes(figure, dots_per_inch=220)  # students look at it on phones
    return f"data:image/png;base64,{b64encode(png).decode()}"
