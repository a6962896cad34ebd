"""Where each plant of a river stands on its map.

Every plant releases to one other, so the plants form trees, in which a further outlet is a spring.
Each spring has a lane of its own, and a reach keeps to its lane until the last row. So no line
passes through a plant. Only the link from a reservoir to a further outlet can cross another line,
and the lanes are ordered so that few do.
"""

from itertools import islice, permutations

from tailrace.river.network import SEA, River

Place = tuple[float, float]
_MOST_ORDERS = 24  # that are tried for the branches of one confluence
_MOST_PLANTS_ORDERED = 80
_PASSES = 2


def places_of(river: River) -> dict[str, Place]:
    """Return each plant's lane and row. A plant takes the lane of the first branch above it."""
    rows = _rows(river)
    branches = {name: list(river.above[name]) for name in river.order}
    branches[SEA] = [name for name in river.order if not river.below[name]]
    is_diverted: dict[str, bool] = {}
    for name in river.order:
        above = [is_diverted[each] for each in river.above[name]]
        is_diverted[name] = name in river.intake or (bool(above) and all(above))
    for names in branches.values():
        names.sort(key=is_diverted.__getitem__)  # the main stream is on the left

    def placed(branches: dict[str, list[str]]) -> dict[str, Place]:
        lanes = _lanes(branches)
        return {name: (lanes[name], rows[name]) for name in river.order}

    if river.intake and len(river.order) <= _MOST_PLANTS_ORDERED:
        confluences = [name for name in branches if len(branches[name]) > 1]
        for name in confluences * _PASSES:
            orders = islice(permutations(branches[name]), _MOST_ORDERS)
            tried = (branches | {name: list(order)} for order in orders)
            branches = min(tried, key=lambda each: _untidiness(river, placed(each)))
    return placed(branches)


def course(start: Place, end: Place) -> list[Place]:
    """Return the corners of a reach: down its lane, and over to its end in the last row."""
    bend = start[0], end[1] + 1
    return [start, end] if bend == start else [start, bend, end]


def _rows(river: River) -> dict[str, int]:
    """Put a plant a row over all that gets its water, and a further outlet just under its dam."""
    rows: dict[str, int] = {}
    for name in reversed(river.order):
        below = river.below[name]
        rows[name] = rows[below] + 1 if below else 0
        if name not in river.intake:
            further = river.outlets[name][1:]
            rows[name] = max([rows[name], *(rows[outlet] + 1 for outlet in further)])
            rows |= dict.fromkeys(further, rows[name] - 1)
    return rows


def _lanes(branches: dict[str, list[str]]) -> dict[str, int]:
    lanes: dict[str, int] = {}
    waiting = [SEA]
    count = 0
    while waiting:
        name = waiting.pop()
        lanes[name] = count
        waiting += reversed(branches[name])
        if not branches[name]:
            count += 1
    return lanes


def _untidiness(river: River, places: dict[str, Place]) -> tuple[int, int, float]:
    """Return how often the links to outlets cross a line, how many go left, and their width."""
    links = [(places[source], places[outlet]) for outlet, source in river.intake.items()]
    reaches = [(places[name], places[str(river.below[name])]) for name in river.reach]
    crossings = 0
    for (from_lane, row), (to_lane, _) in links:
        for (lane, top), (last_lane, bottom) in (*reaches, *links):
            if bottom < row <= top:
                next_lane = last_lane if bottom == row - 1 else lane
                crossings += (from_lane - lane) * (to_lane - next_lane) < 0
    shifts = [end[0] - start[0] for start, end in links]
    return crossings, sum(shift < 0 for shift in shifts), sum(map(abs, shifts))
