"""The access point (AP). Its frame is `AccessPoint._serve_frame` in `node.py`. Internal."""
