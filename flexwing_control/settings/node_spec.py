"""One node of a graph, with its settings."""

from dataclasses import dataclass

from flexwing_control.settings.table import Values


@dataclass(frozen=True)
class NodeSpec:
    executable: str  # also the node's name
    namespace: str
    parameters: Values  # complete and checked
    ends_flight: bool = False
    #: If given, this is no ROS node but ``flexwing`` with these arguments.
    command: tuple[str, ...] = ()

    def ends_graph(self, exit_status: int) -> bool:
        """Say whether the launcher stops everything. Status 2 is bad input, before flying."""
        return self.ends_flight or exit_status == 2
