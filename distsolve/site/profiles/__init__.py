"""Kernels that share a site's load out among its vehicles, in smooth profiles."""
