"""Works out by brute force what a statement has to do. It shares nothing with the server."""
