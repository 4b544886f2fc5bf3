"""The control link, which carries typed messages between the CPU and the other nodes. Internal."""
