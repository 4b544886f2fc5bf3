"""Run on channels from a file. This one is made up; put your own measurement in its place."""

import numpy as np

import airsum

# The axes are blocks, APs, antennas of an AP, and users. The scale does not matter.
rng, shape = np.random.default_rng(0), (2000, 4, 2, 3)
line_of_sight = np.exp(2j * np.pi * rng.random(shape[1:]))
scattered = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2
np.save("channels.npy", 1e-4 * (line_of_sight + scattered))

settings = {
    "access.source": "file",
    "access.path": "channels.npy",
    "access.axes": "BLNK",
    "access.users": 3,
    "aps.count": 4,
}
figures = airsum.run("sim-b210", 10, settings).figures()
print(f"SER {figures['ser']:.2e} over the air, {figures['ser_wired']:.2e} wired")
