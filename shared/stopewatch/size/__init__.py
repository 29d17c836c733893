"""How large an event was: moment, energy and what follows from them."""
