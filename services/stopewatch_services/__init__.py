"""The processors, the runtimes that host them, the store and the command line."""
