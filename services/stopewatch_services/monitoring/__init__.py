"""How a running system reports on itself, whichever runtime hosts it."""
