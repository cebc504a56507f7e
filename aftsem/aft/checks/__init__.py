"""Whether an AFT model fits: the tests of `gof`, and the notes of a summary."""
