"""One question, put to many cases: the outages of a grid, or a list of exports."""
