"""What every other folder uses: errors, checks of arguments, tables, and files that are written whole."""
