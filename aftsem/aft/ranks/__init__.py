"""What the methods share whose estimate is, in the limit, the root of a rank score."""
