"""A grid as nonlinear equations: its network, its power flow and its devices."""
