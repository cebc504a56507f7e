"""One likelihood for every kind of observation, under a fixed or an estimated error law."""
