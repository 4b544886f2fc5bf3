"""Arrays in researchers' files: NumPy, MATLAB, HDF5, NetCDF and tables of text. Internal."""
