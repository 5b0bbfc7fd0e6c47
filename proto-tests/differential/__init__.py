"""Compares Pergola with Kùzu on random graphs and queries. Where they differ, a referee decides."""
