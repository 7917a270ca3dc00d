"""Results in, matplotlib figures out. No display is needed, and no global state is touched."""
