"""The central unit (CPU). Its frame is `CentralUnit.run` in `node.py`. Internal."""
