"""Errors, types, memory and progress: what every other part may use."""
