"""Cox's model, with linear or unknown effects."""
