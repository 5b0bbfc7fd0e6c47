"""Compares Pergola with a brute-force referee on random graphs, queries and writes."""
