"""Draw the manual's lake levels, from the year of peaker-year or from a backtest's saved folder."""

import sys
from io import BytesIO
from pathlib import Path

from PIL import Image

import tailrace

TARGET = Path(__file__).parents[1] / "docs" / "images" / "lake-levels.png"
COLOURS = 48  # enough for smooth lines, in far fewer bytes

result = tailrace.load(sys.argv[1]) if len(sys.argv) > 1 else tailrace.backtest("peaker-year")
drawn = BytesIO()
tailrace.figures(result)["volume"].savefig(drawn, format="png", dpi=100)
picture = Image.open(drawn).convert("RGB")
picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(TARGET, optimize=True)
print(f"Wrote {TARGET}, of {TARGET.stat().st_size / 1000:.0f} kB")
