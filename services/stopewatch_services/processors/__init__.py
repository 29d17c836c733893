"""One module a processor. `registry` lists them."""
