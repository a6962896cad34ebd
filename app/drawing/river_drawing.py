"""Draw a river: its water, lakes and plants on the left, their names, and money on the right.

All lengths are in inches, from the top left corner. The drawing is as narrow as a phone, and grows
downward with the number of plants.
"""

from itertools import accumulate
from typing import Any
from unicodedata import east_asian_width

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from tailrace.app.drawing.map_layout import places_of
from tailrace.app.drawing.river_rows import Arrow, Line, RiverFacts, arrows_between, rows_of_river
from tailrace.app.drawing.style import GREY, literal, owner_colours
from tailrace.app.phrases import rounded

_WATER, _LAKE, _MONEY = "#7DB7DE", "#B9DCF2", "#7A5200"
_LANE, _TRACK, _LINE = 0.32, 0.1, 0.175
_LOWEST_ROW, _BETWEEN_LABELS, _UNDER_LAST_ROW = 0.7, 0.17, 0.12
_DAM_WIDTH, _DAM_HEIGHT, _DOT = 0.27, 0.1, 0.13
_LETTER, _BOLD_LETTER, _SHORTEST_STUB = 0.07, 0.088, 0.2
_NARROWEST, _MARGINS = 3.2, 0.09
_TEXT: dict[str, dict[str, Any]] = {
    "name": {"fontweight": "bold", "fontsize": 9.5},
    "owner": {},
    "gain": {"color": _MONEY, "fontweight": "bold"},
    "water": {"color": "#1F6797"},
}
# A lake is a basin, with its dam at the origin. It is 1 high and 1 wide.
_BASIN = Path([(-0.24, 0), (-0.5, 1), (0.5, 1), (0.24, 0), (-0.24, 0)], closed=True)
_PUMP: dict[str, Any] = {"marker": "^", "color": "#333333", "linestyle": "", "markersize": 6}
Point = tuple[float, float]


class RiverDrawing:
    """Lays some facts out. `inches` is the size of the figure that `draw` needs."""

    def __init__(self, facts: RiverFacts) -> None:
        self._facts, self._river = facts, facts.river
        self._colours = owner_colours(facts.river.owners)
        self._places = places_of(facts.river)
        self._rows = rows_of_river(facts, self._places)
        self._arrows = arrows_between(facts, self._rows)
        self._ends = [self._arrows_ending_in(number) for number in range(len(self._rows))]

        heights = []
        for row, ends in zip(self._rows, self._ends, strict=True):
            needed = _LINE * max(len(row.lines), len(ends)) + _BETWEEN_LABELS
            heights.append(max(needed, _LOWEST_ROW) if row.plant else needed)
        bottoms = list(accumulate(heights))
        self._middles = [end - height / 2 for end, height in zip(bottoms, heights, strict=True)]
        self._height = bottoms[-1] + _UNDER_LAST_ROW + _LINE * (len(self._keys()) + 0.8)

        lanes = 1 + max(place.lane for place in self._places.values())
        self._labels_at = _LANE * lanes + 0.25
        lines = [line for row in self._rows for line in row.lines]
        self._sums_end = self._labels_at + max(map(_width_of, lines))
        right = self._sums_end
        if self._arrows:
            self._sums_end += max(len(f"pays {rounded(a.amount)}") for a in self._arrows) * _LETTER
            self._sums_end += _DOT
            right = self._track_at(max(arrow.track for arrow in self._arrows)) + _TRACK
        self._width = max(right, _NARROWEST)
        self.inches = self._width + _MARGINS, self._height + _MARGINS

    def draw(self, ax: Axes) -> None:
        """Draw on some axes that fill a figure of the right size."""
        for name in self._places:
            self._draw_water(ax, name)
            self._draw_plant(ax, name)
        for row, middle in zip(self._rows, self._middles, strict=True):
            for line, down in zip(row.lines, _spread(middle, len(row.lines)), strict=True):
                self._write_line(ax, line, down)
        for arrow in self._arrows:
            self._draw_payment(ax, arrow)
        ax.set(xlim=(0, self._width), ylim=(self._height, 0), aspect="equal")
        ax.axis("off")
        keys = self._keys()
        look: dict[str, Any] = {"fontsize": 8.5, "labelspacing": 0.4, "borderaxespad": 0}
        ax.legend(keys.values(), keys, loc="lower left", frameon=False, **look)

    def _dam(self, plant: str) -> Point:
        lane, row = self._places[plant]
        return _LANE * lane + 0.24, self._middles[row] + 0.06

    def _draw_water(self, ax: Axes, plant: str) -> None:
        """Draw a plant's release, and the link from the reservoir to a further outlet."""
        flows_m3s = self._facts.flows_m3s
        width = 4.0
        if any(flows_m3s.values()):
            width = 1.5 + 5 * (flows_m3s[plant] / max(flows_m3s.values())) ** 0.5
        across, down = self._dam(plant)
        if plant in self._river.intake:
            lake_across, lake_down = self._dam(self._river.intake[plant])
            level = lake_down - 0.12
            _stroke(ax, [(lake_across, level), (across, level), (across, down)], _WATER, width)
        below = self._river.below[plant]
        if below:
            end_across, end_down = self._dam(below)
            bend = end_down - 0.38
            corners = [(across, down), (across, bend), (end_across, bend), (end_across, end_down)]
            _stroke(ax, corners, _WATER, width)
        else:
            _stroke(ax, [(across, down), (across, down + 0.2)], _WATER, width)
            ax.plot(across, down + 0.24, "v", color=_WATER, markersize=7 + width, markeredgewidth=0)

    def _draw_plant(self, ax: Axes, plant: str) -> None:
        """Draw any lake, and the dam in its shareholders' colours."""
        across, down = self._dam(plant)
        left, top = across - _DAM_WIDTH / 2, down - _DAM_HEIGHT / 2
        lakes_m3 = self._facts.lakes_m3
        if lakes_m3.get(plant):
            size = 0.25 + 0.19 * (lakes_m3[plant] / max(lakes_m3.values())) ** (1 / 3)
            shape = Affine2D().scale(size, -0.56 * size).translate(across, top)
            lake = PathPatch(shape.transform_path(_BASIN), fc=_LAKE, ec=_WATER, zorder=2.5)
            ax.add_patch(lake)
        leader = [across + _DAM_WIDTH / 2 + 0.04, self._labels_at - 0.06]
        if leader[1] - leader[0] > _LANE:
            ax.plot(leader, [down, down], ":", color=GREY, linewidth=0.7, zorder=0)
        if plant in self._facts.gates:
            colour = self._colours[self._river.owner[plant]]
            ax.plot(across, down, **_gate(colour), zorder=3)
            return
        for owner, share in self._river.shares[plant].items():
            colour, width = self._colours[owner], share * _DAM_WIDTH
            ax.add_patch(Rectangle((left, top), width, _DAM_HEIGHT, fc=colour, lw=0, zorder=3))
            left += width
        if plant in self._river.pump_m3s:
            ax.plot(across, down + 0.13, **_PUMP, zorder=3)

    def _write_line(self, ax: Axes, line: Line, down: float) -> None:
        indent = _DOT if line.kind in ("owner", "gain") else 0
        if line.owner is not None:
            ax.plot(self._labels_at + 0.045, down, "o", ms=5.5, color=self._colours[line.owner])
        _write(ax, (self._labels_at + indent, down), line.text, **_TEXT[line.kind])

    def _arrows_ending_in(self, row: int) -> list[Arrow]:
        """Return a row's arrows from the top down, in the order in which none crosses another."""
        ends = [arrow for arrow in self._arrows if row in (arrow.payer_row, arrow.payee_row)]
        upward = [arrow for arrow in ends if min(arrow.payer_row, arrow.payee_row) < row]
        return upward + [arrow for arrow in reversed(ends) if arrow not in upward]

    def _track_at(self, track: int) -> float:
        return self._sums_end + _SHORTEST_STUB + _TRACK * (track + 1)

    def _draw_payment(self, ax: Axes, arrow: Arrow) -> None:
        """Draw a bracket from the payer's row to the payee's, with the sum at both ends."""
        start, end = (
            _spread(self._middles[row], len(self._ends[row]))[self._ends[row].index(arrow)]
            for row in (arrow.payer_row, arrow.payee_row)
        )
        near, far = self._sums_end + 0.06, self._track_at(arrow.track)
        _stroke(ax, [(near, start), (far, start), (far, end), (near + 0.05, end)], _MONEY, 1.2)
        ax.plot(near + 0.04, end, "<", color=_MONEY, markersize=6.5, markeredgewidth=0)
        for verb, down in (("pays", start), ("gets", end)):
            text = f"{verb} {rounded(arrow.amount)}"
            _write(ax, (self._sums_end, down), text, color=_MONEY, ha="right")

    def _keys(self) -> dict[str, Artist]:
        """Return a key for each kind of thing that is drawn, and for no other."""
        facts = self._facts
        water = "Water, wider where more flows" if facts.flows_m3s else "Water, flowing down"
        keys: dict[str, Artist] = {water: Line2D([], [], color=_WATER, linewidth=4)}
        if any(facts.lakes_m3.values()):
            lake = "Your lake; others are not shown" if facts.viewer else "Lake"
            basin = Affine2D().translate(0, -0.5).transform_path(_BASIN)
            keys[lake] = Line2D([], [], ls="", marker=basin, ms=13, mfc=_LAKE, mec=_WATER)
        keys["Plant, in its owner's colour"] = Line2D([], [], color=GREY, linewidth=6)
        if facts.gates:
            keys["Gate or spillway"] = Line2D([], [], **_gate(GREY))
        if facts.river.pump_m3s:
            keys["Pumps"] = Line2D([], [], **_PUMP)
        if self._arrows:
            paid = f"Net payment. Sums are in {literal(facts.money_unit, 26)}"
            keys[paid] = Line2D([], [], color=_MONEY, linewidth=1.2)
        return keys


def _gate(colour: str) -> dict[str, Any]:
    return {"marker": "s", "ls": "", "ms": 7, "mfc": "white", "mec": colour, "mew": 1.8}


def _spread(middle: float, count: int) -> list[float]:
    """Return the heights of some lines that are centred on a row."""
    return [middle + _LINE * (number - (count - 1) / 2) for number in range(count)]


def _width_of(line: Line) -> float:
    letters = sum(2 if east_asian_width(letter) in "WF" else 1 for letter in line.text)
    return letters * _BOLD_LETTER if line.kind == "name" else _DOT + letters * _LETTER


def _write(ax: Axes, at: Point, text: str, **look: Any) -> None:
    style = {"fontsize": 9, "va": "center_baseline", **look}
    ax.text(*at, literal(text), **style)


def _stroke(ax: Axes, corners: list[Point], colour: str, width: float) -> None:
    """Draw a line through some corners, and round them."""
    points, codes = [corners[0]], [Path.MOVETO]
    for before, corner, after in zip(corners, corners[1:], corners[2:], strict=False):
        points += [_toward(corner, before), corner, _toward(corner, after)]
        codes += [Path.LINETO, Path.CURVE3, Path.CURVE3]
    path = Path([*points, corners[-1]], [*codes, Path.LINETO])
    ax.add_patch(PathPatch(path, fill=False, ec=colour, lw=width, joinstyle="round"))


def _toward(corner: Point, other: Point) -> Point:
    """Return where the rounding of a corner begins, on the way to another."""
    across, down = other[0] - corner[0], other[1] - corner[1]
    length = abs(across) + abs(down)
    part = min(0.5, 0.14 / length) if length else 0
    return corner[0] + part * across, corner[1] + part * down
