"""What a program needs of its computer: start and exit, memory, threads and text. Internal."""
