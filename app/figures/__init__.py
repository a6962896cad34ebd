"""The figures of each kind of result. A `plot_*` function draws on the axes that it is given."""
