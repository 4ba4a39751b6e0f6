"""Invented instances to try."""
