"""The Gehan loss under the elastic net."""
