"""One module for each subcommand. Internal.

Each imports its heavy libraries inside its function, so that `airsum --help` stays quick.
"""
