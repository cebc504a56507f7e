"""What any regression can predict, written once: a model supplies only its curves."""
