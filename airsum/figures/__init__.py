"""The paper's figures and ours, from the symbol-level model. Internal."""
