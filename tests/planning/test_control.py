import numpy as np
import pytest
from modelled import modelled

from tailrace import random_river, read_case
from tailrace.planning.mpc.controller import Controller, PowerPlanes, hamann_weights
from tailrace.planning.mpc.dams import Dams
from tailrace.planning.mpc.simulator import AgreedFlows, draw_disturbances, simulate


def small(name):
    if name == "random":
        return random_river(3, 4).replace(load=20)
    case = read_case(name)
    return case if case.load else case.replace(load=14)


@pytest.mark.parametrize("follows", ["load", "promise"])
@pytest.mark.parametrize("name", ["mid-columbia", "real-plants", "random"])
def test_the_program_agrees_with_another_model_and_solver(name, follows):
    case = small(name)
    dams = Dams(case, 25, 4 + 8)
    load_mw, promise = dams.step_means(np.array(case.load)), None
    if follows == "promise":
        wanted_m3s = np.outer(dams.natural_m3s, np.repeat([0.7, 1.5, 0.9, 1.2], 3))
        load_mw, promise = None, AgreedFlows(wanted_m3s, np.zeros_like(wanted_m3s), 3, 9)
    controller, compared = Controller(dams, 8, promise), []

    def operator(observed):
        inputs = controller.inputs(observed)
        problem, turbine, spill = modelled(dams, controller, inputs)
        problem.solve("CLARABEL")
        plan = controller.program.solve(inputs)
        assert plan.turbine + plan.spill == pytest.approx(turbine.value + spill.value, abs=2e-3)
        assert plan.spill == pytest.approx(spill.value, abs=2e-3)
        compared.append(observed.step)
        return controller.setpoints(observed)

    simulate(dams, draw_disturbances(dams, 4, dams.initial_flows(), load_mw, 0.05, 0), operator)
    assert compared == [0, 1, 2, 3]


def test_the_weights_are_those_of_equation_2_31():
    """The figures are the equation's on the areas and efficiencies of the thesis's Table 2-2."""
    weights = hamann_weights(Dams(read_case("mid-columbia"), 5, 1))
    assert weights == pytest.approx([0.203, 2.091, 0.674, 0.127, 22.562, 0.236, 100], rel=3e-3)


@pytest.mark.parametrize("name", ["mid-columbia", "real-plants"])
def test_the_planes_are_concave_and_near_the_true_power(name):
    for production in Dams(read_case(name), 5, 1).production:
        head_m = production.heads_m[[2, 3]].mean()
        planes = PowerPlanes(production, np.array(head_m))
        slopes = planes.slopes(np.full(len(planes.ends_m3s), head_m))
        true_mw = production.power_mw(planes.ends_m3s, np.array(head_m))
        assert (np.diff(slopes) <= 0).all() and slopes[-1] >= 0
        assert np.cumsum(slopes * planes.widths_m3s) == pytest.approx(
            true_mw, abs=0.1 * true_mw[-1]
        )
