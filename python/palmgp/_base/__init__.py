"""The bottom floor: the core's records and types, threads and progress, and checks of options."""
