"""The drawing of the river, the chart of the releases, and the panels and legends beside them."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import tailrace
from tailrace.app.drawing.map_layout import places_of
from tailrace.app.drawing.river_drawing import RiverDrawing
from tailrace.app.drawing.river_rows import RiverFacts
from tailrace.app.drawing.style import legend_entries
from tailrace.river.schedule import Outcome

LONG = "Kraftwerke Oberhasli Aktiengesellschaft und Partner <b>$x$"


def drawn(facts):
    drawing = RiverDrawing(facts)
    figure = Figure(drawing.inches, layout="constrained")
    drawing.draw(figure.add_subplot())
    figure.draw_without_rendering()
    return figure.axes[0]


def texts_of(ax):
    return [text.get_text() for text in ax.texts]


def keys_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def agreement():
    return tailrace.negotiate("two-plants")


@pytest.mark.parametrize("seed", range(12))
def test_water_runs_down_the_page_and_through_no_plant(seed):
    river = tailrace.random_river(seed, 3 + seed, forks=True, pumps=True).network()
    places = places_of(river)
    assert [place.row for place in places.values()] == list(range(len(river.order)))
    for outlet, source in river.intake.items():
        assert places[source].row < places[outlet].row
    for name in river.reach:
        top, bottom = places[name], places[river.below[name]]
        passed = [each for each in places.values() if top.row < each.row < bottom.row]
        assert top.row < bottom.row and all(each.lane != top.lane for each in passed)


@pytest.mark.parametrize("seed", range(2))
def test_no_two_labels_meet_and_none_leaves_the_drawing(seed):
    case = tailrace.random_river(seed, 8, forks=True, pumps=True)
    river = case.replace_plant(case.network().order[0], owner=LONG).network()
    payments = dict.fromkeys(combinations(river.owners[:4], 2), 1234567.0)
    ax = drawn(RiverFacts(river, gains=dict.fromkeys(river.owners, -1e6), payments=payments))
    boxes = [each.get_window_extent() for each in (*ax.texts, ax.get_legend())]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(box.x0 >= 0 and box.x1 <= ax.figure.bbox.x1 for box in boxes)
    assert texts_of(ax).count("loses 1,000,000") == len(river.owners)


def test_the_river_alone_is_drawn_with_no_lake_and_no_money(two_plants):
    ax = drawn(RiverFacts(two_plants.network(), viewer="Lower"))
    assert texts_of(ax) == ["upper", "Upper", "1 h to lower", "lower", "Lower (you)"]
    assert keys_of(ax) == ["Water, flowing down", "Plant, in its owner's colour"]


@pytest.mark.parametrize(
    ("rule", "paid"),
    [
        ("downstream-incremental", ["pays 10.00"]),  # 12.50 for the water, less the settlement
        ("vcg", ["pays 12.50", "pays 2.50", "pays 2.50"]),
    ],
)
def test_the_drawing_shows_the_net_payments(rule, paid):
    ax = tailrace.plot(tailrace.negotiate("two-plants", rule=rule), "map", ax=Figure().gca())
    assert sorted(text for text in texts_of(ax) if text.startswith("pays")) == paid


def test_the_chart_and_the_drawing_stand_before_every_section_and_only_there(agreement):
    first_screen, rest = tailrace.report(agreement).split("<h2", 1)
    for caption in ("The releases that the agreement changes", "The river, and who pays whom"):
        assert caption in first_screen and caption not in rest
    assert "m³/s more from" not in first_screen


def test_the_chart_has_the_agreed_releases_on_the_scale_of_its_ticks(agreement):
    ax = tailrace.plot(agreement, "changes", ax=Figure().gca())
    upper = next(patch for patch in ax.patches if patch.get_linewidth() == 1.5)
    flows = [float(label.get_text()) for label in ax.get_yticklabels()[2:4]]
    read_off = np.interp(upper.get_data().values, ax.get_yticks()[2:4], flows)
    assert read_off == pytest.approx([1, 1, 0, 0])


def test_a_plant_that_the_agreement_leaves_as_it_is_has_no_panel(agreement):
    plants = agreement.agreed.plants | {"lower": agreement.alone.plants["lower"]}
    figures = tailrace.figures(replace(agreement, agreed=Outcome(plants, agreement.agreed.owners)))
    assert {ax.get_title() for ax in figures["release"].axes} == {"upper (Upper)", ""}
    assert "lower (m³/s)" not in texts_of(figures["changes"].axes[0])


def test_a_shared_legend_has_the_colour_of_every_panels_line(agreement):
    panels = [tailrace.plot(agreement, "release", of, Figure().gca()) for of in ("upper", "lower")]
    keys = legend_entries(panels)
    assert [to_hex(key.get_color()) for key in keys["Agreed"]] == ["#0072b2", "#d55e00"]
    assert len(keys["Alone"]) == 1
