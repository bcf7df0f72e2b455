"""The models of devices, a file for each family. `MODELS` has those of PSS/E, by every name of their records."""

from ..device import Kind
from . import (
    converters,
    excitation,
    hydro_governors,
    loads,
    machines,
    plant_control,
    rotating_exciters,
    stabilisers,
    static_exciters,
    thermal_governors,
    wind_turbines,
)

_FILES = (
    machines,
    excitation,
    static_exciters,
    rotating_exciters,
    thermal_governors,
    hydro_governors,
    stabilisers,
    converters,
    plant_control,
    wind_turbines,
    loads,
)
KINDS = [kind for file in _FILES for kind in vars(file).values() if isinstance(kind, Kind) and kind.source]
MODELS = {name: kind for kind in KINDS for name in (kind.name, *kind.aliases)}
