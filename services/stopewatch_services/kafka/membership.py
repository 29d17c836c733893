"""Deals a service's shards out among its workers.

Kafka's own assignors deal out partitions, each to one member. Here a shard needs all its inputs in one place, and a
topic such as `candidates` is read by every shard.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata


def deal(shards: int, held: Mapping[str, Iterable[int]]) -> dict[str, list[int]]:
    """Even shares for the members, who keep what they hold as far as can be. So a second worker on one stands by."""
    members = sorted(held, key=lambda member: (-len(list(held[member])), member))
    shares = {member: shards // len(members) + (rank < shards % len(members)) for rank, member in enumerate(members)}
    free = list(range(shards))
    dealt: dict[str, list[int]] = {}
    for member in members:
        dealt[member] = [shard for shard in free if shard in held[member]][: shares[member]]
        free = [shard for shard in free if shard not in dealt[member]]
    for member in members:
        while len(dealt[member]) < shares[member]:
            dealt[member].append(free.pop(0))
    return dealt


class ShardAssignor:
    """What aiokafka asks of an assignor. `inputs` has each shard's full topic names and partitions."""

    name = "stopewatch-shards-1"

    def __init__(self, inputs: list[list[tuple[str, int]]], held: Callable[[], list[int]]) -> None:
        self.assigned: list[int] = []
        self.generation = 0  # of the group, at that assignment
        self._inputs, self._held = inputs, held

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, list(topics), msgspec.json.encode([self.generation, self._held()]))

    def assign(self, _cluster: object, members: Mapping[str, Any]) -> dict[str, Any]:
        claims = {name: msgspec.json.decode(one.user_data, type=tuple[int, list[int]]) for name, one in members.items()}
        # A worker that was cut off comes back believing in shards that another has since taken further.
        owners = {shard: name for name in sorted(claims, key=claims.__getitem__) for shard in claims[name][1]}
        held = {name: [shard for shard, owner in owners.items() if owner == name] for name in members}
        assignments = {}
        for name, shards in deal(len(self._inputs), held).items():
            topics: dict[str, list[int]] = {}
            for topic, partition in sorted({place for shard in shards for place in self._inputs[shard]}):
                topics.setdefault(topic, []).append(partition)
            assignments[name] = ConsumerProtocolMemberAssignment(0, list(topics.items()), msgspec.json.encode(shards))
        return assignments

    def on_assignment(self, assignment: Any) -> None:
        self.assigned = msgspec.json.decode(assignment.user_data, type=list[int])
