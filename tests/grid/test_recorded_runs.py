"""Our nonlinear equations against runs that PSS/E recorded."""

import pytest
from replay import OWN_INTEGRATOR, RUNS, worst_error

# In percent of the recorded swing. docs/psse.md explains the runs that miss 0.2.
TARGET = 0.2
MISSES = {"ESST1A": 0.35, "EXAC1": 0.27, "GAST, 14 buses": 0.33, "nine machines": 5.2}
# The target for converters.
MISSES |= {title: 2 for title in RUNS if RUNS[title].folder == "RENA"}


@pytest.mark.parametrize("title", RUNS)
def test_first_swing_is_that_of_the_recorded_run(title):
    substepped = any(device.kind.name in OWN_INTEGRATOR for device in RUNS[title].load().tunable.devices)
    assert worst_error(RUNS[title], 0.25 if substepped else 0.8) < MISSES.get(title, TARGET)


@pytest.mark.slow
@pytest.mark.parametrize("title", RUNS)
def test_whole_run_is_the_recorded_one(title):
    assert worst_error(RUNS[title]) < MISSES.get(title, TARGET)
