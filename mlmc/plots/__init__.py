"""Plain data in, matplotlib figures out. No display is needed. Import these modules only when a plot is asked for."""
