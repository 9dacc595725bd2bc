"""Carrying a simulation from its inputs to a stored result. Nothing here knows any physics."""
