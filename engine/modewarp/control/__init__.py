"""Questions about inputs and outputs: the frequency response, and a loop that is closed."""
