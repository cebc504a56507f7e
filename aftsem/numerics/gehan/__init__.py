"""The Gehan loss and its exact minimum."""
