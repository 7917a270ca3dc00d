"""Where chunks run, and the record of what they gave."""
