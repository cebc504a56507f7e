"""`check()`, and the notes that its cheap checks add to a summary."""
