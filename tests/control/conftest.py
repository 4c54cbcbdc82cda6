import pytest

from epiplan.models import built_in
from epiplan.policies.control import ControlProblem


@pytest.fixture
def capped():
    """Make the least-lockdown problem on a coarse grid, for any population and with any key replaced."""

    def make(population=1.0, **keys):
        initial = {"S": 0.99 * population, "I": 0.01 * population}
        model = built_in("sir", population=population, parameters={"beta": 0.5, "gamma": 0.25}, initial=initial)
        usual = {"horizon": 60, "inputs": {"u": (0, 0.5)}, "running_cost": "u", "limits": ["I <= 0.1 * N"]}
        return ControlProblem(**{"model": model, **usual, **keys})

    return make
