"""The live monitor and the HTML report, which share one web page. Internal."""
