"""What runs on each radio's host: sending probes, and measuring what is heard. Internal."""
