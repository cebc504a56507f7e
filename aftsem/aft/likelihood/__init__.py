"""One likelihood for every kind of observation, under a parametric distribution or a spline."""
