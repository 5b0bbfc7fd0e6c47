"""Benchmarks of Pergola beside other databases. `python -m benches --help` lists the options."""
