"""Where an AP's access channels and samples come from. Internal."""

import logging

# Or each worker of a sweep, which sets up no logging, would repeat what is wrong with a file.
logging.getLogger(__name__).addHandler(logging.NullHandler())
