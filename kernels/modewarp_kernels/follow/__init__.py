"""Where an eigenvalue of a pencil goes as its parameter h changes. Begin with `path.py`."""
