"""The live monitor and the report: one page, fed by a stream or by a file. Internal."""
