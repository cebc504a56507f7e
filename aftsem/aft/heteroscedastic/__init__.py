"""What two forms of Buckley–James share, whose spread changes with the linear predictor."""
