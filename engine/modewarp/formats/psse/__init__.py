"""PSS/E's files: power flows (`.raw`, `.rawx`), dynamic data (`.dyr`) and contingencies (`.con`)."""

from .contingencies import read_con
from .dyr import read_dyr
from .power_flow_case import PowerFlowCase, read_grid
from .records import Record, about, machine_id

__all__ = ["PowerFlowCase", "Record", "about", "machine_id", "read_con", "read_dyr", "read_grid"]
