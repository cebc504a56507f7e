"""The lasso and the elastic net on the Gehan loss: `aftnet` and its result."""
