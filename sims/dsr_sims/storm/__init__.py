"""The storm's adapter."""
