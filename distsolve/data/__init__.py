"""Instances, plans and options: what goes in, and what comes out."""
