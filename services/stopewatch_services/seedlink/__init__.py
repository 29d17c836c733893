"""SeedLink 3 and 4: the client behind live input, and the server behind `stopewatch replay`."""
