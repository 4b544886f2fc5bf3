"""Where an AP's access channels and samples come from. Internal."""

import logging

# Without this, every sweep worker (they set up no logging) would repeat a file's warnings.
logging.getLogger(__name__).addHandler(logging.NullHandler())
