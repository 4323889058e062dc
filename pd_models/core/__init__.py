"""What every model provides: its spec, what its rows stand for, and the views of its draws."""
