"""The programs that own a radio: the CPU, the APs and the live users. Internal."""
