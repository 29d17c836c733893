"""Fills numba's cache, so that the processes that follow need not each compile the kernels."""

import sys

from stopewatch_services.processors.registry import load_processors
from stopewatch_services.runtime.warming import warm_up

if __name__ == "__main__" and not warm_up(load_processors()):
    sys.exit("The simulated event was not found, so not every kernel is compiled.")
