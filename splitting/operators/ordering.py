"""An order of elimination for a sparse symmetric matrix, and what its factorisation will cost.

The method is the approximate minimum degree of Amestoy, Davis and Duff. It is written here because
SuperLU's ordering can hold the GIL for minutes, and qdldl gives its own only after it has factored.

An eliminated variable becomes an *element*, which stands for the clique of its neighbours. Each
node has one list in a common pool: a variable's neighbours and elements, or an element's variables.
Variables with the same list are merged, and eliminated together.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from splitting._budget import checkpoint
from splitting._checks import Explicit, Indices
from splitting._compiled import kernel
from splitting.operators.structure import private_generator

DENSE_ROW_DEGREE = 10  # as in AMD, a row with more than this times √n entries goes last
READS_PER_CALL = 2_000_000  # entries of lists that the kernel reads between two checkpoints

type Nodes = NDArray[np.void]
NODE = np.dtype(
    [
        ("start", "i8"),  # of its list
        ("label", "i8"),  # random, so that equal sums of labels show equal lists
        ("total", "i8"),  # that sum for its own list
        ("length", "i4"),
        ("weight", "i4"),  # how many variables it stands for; 0 once merged or eliminated
        ("leader", "i4"),  # the variable that it was merged into, or itself
        ("left_at", "i4"),  # how many variables were left when it became an element; else 0
        ("degree", "i4"),  # a bound on the weight of its neighbours, or an element's own weight
        ("outside", "i4"),  # the part of an element's weight that the pivot does not share
        ("seen", "i4"),  # the last pivot that met it
        ("after", "i4"),  # the next and the previous variable of the same degree, or −1
        ("before", "i4"),
    ],
    align=True,
)


class Ordering(NamedTuple):
    order: Indices
    work: float  # about Σ (entries in a column of L)², the multiplications of the factorisation


def minimum_degree(A: Explicit, limit: float = math.inf) -> Ordering:
    """Order the pattern of A + Aᵀ. Once the work passes `limit`, the rest is left uncounted."""
    pattern = sparse.csr_array(A, dtype=bool)
    pattern = pattern + pattern.T
    is_dense = np.diff(pattern.indptr) > DENSE_ROW_DEGREE * math.sqrt(A.shape[0])
    rest, last = np.flatnonzero(~is_dense), np.flatnonzero(is_dense)
    pattern = pattern[rest][:, rest] if last.size else pattern
    nodes, pool = _nodes(pattern), pattern.indices.astype(np.int32)
    heads: Indices = np.full(rest.size + 1, -1, np.int32)  # the first variable of each degree
    left, used, work = rest.size, pool.size, last.size**3 / 3
    while left and work < limit:
        checkpoint()
        if pool.size < used + left:  # the kernel needs room for one more element
            pool = np.pad(pool, (0, used + left))
        left, used, more = _eliminate_some(nodes, pool, heads, left, used, last.size)
        work += more
    leader = nodes["leader"]
    while not np.array_equal(leader, further := leader[leader]):
        leader = further
    order = np.argsort(-nodes["left_at"][leader], kind="stable")
    return Ordering(np.concatenate((rest[order], last)), work)


def _nodes(pattern: Explicit) -> Nodes:
    nodes = np.zeros(pattern.shape[0], NODE)
    nodes["start"], nodes["length"] = pattern.indptr[:-1], np.diff(pattern.indptr)
    nodes["degree"], nodes["leader"] = nodes["length"] - pattern.diagonal(), np.arange(nodes.size)
    nodes["label"] = private_generator(0).integers(2**62, size=nodes.size)
    nodes["weight"], nodes["seen"] = 1, -1
    return nodes


@kernel
def _eliminate_some(
    nodes: Nodes, pool: Indices, heads: Indices, left: int, used: int, dense_rows: int
) -> tuple[int, int, float]:
    """Take pivots of least degree. Give the variables left, the pool in use, and the work."""
    least, reads, work = 0, 0, 0.0
    for i in range(left if left == nodes.size else 0):
        _link(nodes, heads, i)
    while left and reads < READS_PER_CALL and used + left <= pool.size:
        while heads[least] < 0:
            least += 1
        p = heads[least]
        _unlink(nodes, heads, p)
        pivot, count = nodes[p], nodes[p].weight
        pivot.weight, pivot.left_at = 0, left
        members = _new_element(nodes, pool, p, used)
        for i in members:
            _unlink(nodes, heads, i)
        reads += _count_outside(nodes, pool, p, members)
        count += _prune(nodes, pool, p, members)
        _merge_alike(nodes, members)
        left, used, pivot.degree = left - count, used + members.size, 0
        for i in members:
            pivot.degree += nodes[i].weight
        for i in members:
            if nodes[i].weight:
                nodes[i].degree = min(nodes[i].degree + pivot.degree, left) - nodes[i].weight
                least = min(least, nodes[i].degree)
                _link(nodes, heads, i)
        for k in range(count):
            work += float(pivot.degree + dense_rows + k) ** 2
    return left, used, work


@kernel
def _new_element(nodes: Nodes, pool: Indices, p: int, used: int) -> Indices:
    """Gather the neighbours of the pivot p at the end of the pool, and absorb its elements."""
    pivot, end = nodes[p], used
    for at in range(pivot.start, pivot.start + pivot.length):
        node, first, count = nodes[pool[at]], at, 1
        if node.left_at and pool[at] != p:
            first, count, node.length = node.start, node.length, 0
        for k in range(first, first + count):
            if nodes[pool[k]].weight and nodes[pool[k]].seen != p:
                nodes[pool[k]].seen, pool[end], end = p, pool[k], end + 1
    pivot.start, pivot.length = used, end - used
    return pool[used:end]


@kernel
def _count_outside(nodes: Nodes, pool: Indices, p: int, members: Indices) -> int:
    """Set `outside` for the members' elements, and return how many entries were read."""
    reads = 1
    for i in members:
        reads += nodes[i].length
        for at in range(nodes[i].start, nodes[i].start + nodes[i].length):
            node = nodes[pool[at]]
            if node.left_at:
                if node.seen != p:
                    node.seen, node.outside = p, node.degree
                node.outside -= nodes[i].weight
    return reads


@kernel
def _prune(nodes: Nodes, pool: Indices, p: int, members: Indices) -> int:
    """Put p into the members' lists for all that it covers, and bound their degrees beyond it.

    Those with nothing beyond it are eliminated with it, and their weight is returned.
    """
    eliminated = 0
    for i in members:
        member, end, beyond = nodes[i], nodes[i].start, 0
        member.total = 0
        for at in range(member.start, member.start + member.length):
            node = nodes[pool[at]]
            if node.left_at:
                adds = node.outside if node.length and pool[at] != p else 0
            else:
                adds = node.weight if node.seen != p else 0
            if adds:
                pool[end], end, beyond = pool[at], end + 1, beyond + adds
                member.total += node.label
        pool[end], member.length = p, end + 1 - member.start
        member.degree = min(member.degree, beyond)
        if not beyond:
            eliminated, member.weight, member.leader = eliminated + member.weight, 0, p
    return eliminated


@kernel
def _merge_alike(nodes: Nodes, members: Indices) -> None:
    """Merge the members whose lists are equal, which meet in a hash table."""
    if members.size < 2:
        return
    table = np.full(2 * members.size, -1)
    for i in members:
        member, slot = nodes[i], nodes[i].total % table.size
        while table[slot] >= 0 and nodes[table[slot]].total != member.total:
            slot = (slot + 1) % table.size
        if table[slot] < 0:
            table[slot] = i
        elif member.weight:
            nodes[table[slot]].weight += member.weight
            member.weight, member.leader = 0, table[slot]


@kernel
def _link(nodes: Nodes, heads: Indices, i: int) -> None:
    node = nodes[i]
    node.before, node.after, heads[node.degree] = -1, heads[node.degree], i
    if node.after >= 0:
        nodes[node.after].before = i


@kernel
def _unlink(nodes: Nodes, heads: Indices, i: int) -> None:
    node = nodes[i]
    if node.after >= 0:
        nodes[node.after].before = node.before
    if node.before >= 0:
        nodes[node.before].after = node.after
    else:
        heads[node.degree] = node.after
