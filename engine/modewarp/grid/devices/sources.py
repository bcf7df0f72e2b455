"""Where the models' block diagrams were read, and what the models have been compared with."""

OPENIPSL = "OpenIPSL"
POWER_SIMULATIONS = "PowerSimulationsDynamics.jl"
GRIDPACK = "GridPACK"
ANDES = "ANDES"
POWERWORLD = "PowerWorld's help"
INTERPSS = "InterPSS"
EPHASORSIM = "ePHASORSIM"

RECORDED = "a run of PSS/E"
