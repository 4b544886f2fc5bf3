"""The paper's payload: each AP's Gramian and matched filter of its users. Internal."""
