"""The parts of converter.py."""
