"""Makes random statements that fit a graph's schema."""
