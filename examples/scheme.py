"""A scheme of your own: `capped`, but with the users only half equalised in dB.

Run this file, or give it to any command. On a bench, the APs need `--plugin` too.

    airsum sweep --plugin examples/scheme.py --over ota.scheme=capped,halfway
"""

import numpy as np

import airsum
from dsp.schemes import CappedScheme, Scales, register_scheme


@register_scheme("halfway")
class Halfway(CappedScheme):
    def scales(self, total):
        """What all APs multiply each user's row and column by, given the moments of the sum."""
        equal = super().scales(total)
        return Scales(rows=np.sqrt(equal.rows), columns=equal.columns)


if __name__ == "__main__":
    for name in ("capped", "halfway"):
        figures = airsum.run("sim-b210", 10, {"ota.scheme": name}).figures()
        print(
            f"{name:>7}: NMSE {figures['nmse_matched_filter_db']:.1f} dB, SER {figures['ser']:.2e}"
        )
