"""What is written once for all AFT methods."""
