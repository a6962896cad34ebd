"""Draw the manual's pictures from the bundled examples: `python docs/draw_pictures.py`."""

from io import BytesIO
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import tailrace

FOLDER = Path(__file__).with_name("images")
DOTS_PER_INCH = 130
COLOURS = 96  # enough for smooth lines, in far fewer bytes


def as_picture(figure: Figure) -> Image.Image:
    drawn = BytesIO()
    figure.savefig(drawn, format="png", dpi=DOTS_PER_INCH)
    return Image.open(drawn).convert("RGB")


def draw(file_name: str, result: object, *names: str) -> None:
    """Save some of a result's figures side by side."""
    figures = tailrace.figures(result)
    parts = [as_picture(figures[name]) for name in names]
    width, height = sum(part.width for part in parts), max(part.height for part in parts)
    picture = Image.new("RGB", (width, height), "white")
    left = 0
    for part in parts:
        picture.paste(part, (left, (height - part.height) // 2))
        left += part.width
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(FOLDER / file_name, optimize=True)


if __name__ == "__main__":
    draw("agreement.png", tailrace.negotiate("three-plants-winter"), "map", "changes")
    draw("two-valleys.png", tailrace.negotiate("two-valleys"), "map")
    draw("rules.png", tailrace.compare("three-plants-summer"), "gains")
    signed = tailrace.Study("three-plants-winter", commit=True, seed=1)
    draw("price-risk.png", signed.run(40), "owners")
    draw("lake-levels.png", tailrace.backtest("peaker-year"), "volume")
