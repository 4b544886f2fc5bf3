"""The identity of a node: the CPU, an AP or a user."""

from typing import Literal, NamedTuple

__all__ = ["CPU", "Node"]

Role = Literal["cpu", "ap", "ue"]


class Node(NamedTuple):
    """One node of the testbed, such as `Node("ap", 3)`."""

    role: Role
    """"cpu", "ap", or "ue" for a user."""
    id: int = 0
    """The number of an AP or a user, counted from 1. The CPU's is 0."""

    def __str__(self) -> str:
        return {"cpu": "CPU", "ap": f"AP {self.id}", "ue": f"user {self.id}"}[self.role]

    @property
    def named(self) -> str:
        """The name for use in a sentence: the CPU, AP 3, user 1."""
        return "the CPU" if self.role == "cpu" else str(self)

    @property
    def key(self) -> str:
        """The name in configs and JSON: cpu, ap3, ue1."""
        return "cpu" if self.role == "cpu" else f"{self.role}{self.id}"

    @property
    def section(self) -> str:
        """The config section for this node alone, such as aps.nodes.3."""
        return "cpu" if self.role == "cpu" else f"{self.role}s.nodes.{self.id}"


CPU = Node("cpu")
"""The central unit's node."""
