"""A small ray-theory simulator: sources radiate through a medium, and instruments record the motion."""
