"""From onset functions to candidate events: the coarse-to-fine stack."""
