"""Bring two samples to the same columns, in the same order and of the same kinds."""

from dataclasses import replace

from dpdq.errors import InputError, listing
from dpdq.notices import notify
from dpdq.tables.columns import Column
from dpdq.tables.names import matched
from dpdq.tables.samples import Sample
from dpdq.tables.schema import SchemaChange
from dpdq.tables.storage import reconciled, type_error, without_infinities


def with_same_names(p: Sample, q: Sample) -> tuple[Sample, Sample]:
    """Tables take q's spelling of each name. Anything else is matched by position."""
    if p.named and q.named:
        spelling = matched(p.names, q.names)
        if changed := {old: new for old, new in spelling.items() if old != new}:
            notify(
                "Names that differ only in case, spaces or underscores were matched: "
                f"{listing(changed)} in {p.role} with {listing(changed.values())} in {q.role}."
            )
        return p.renamed(tuple(spelling.values())), q
    if len(p.names) != len(q.names):
        raise InputError(
            f"{p.role} has {len(p.names)} columns and {q.role} has {len(q.names)}. "
            "Both need the same columns."
        )
    names, named = q.names if q.named else p.names, p.named or q.named
    return replace(p.renamed(names), named=named), replace(q.renamed(names), named=named)


def with_same_columns(p: Sample, q: Sample) -> tuple[Sample, Sample]:
    """The samples in p's order of columns. A column that one of them lacks is refused."""
    for one, other in ((p, q), (q, p)):
        if extra := sorted(set(one.names) - set(other.names)):
            raise InputError(
                f"{one.role} has columns that {other.role} lacks: {listing(extra)}. "
                "Drop them, or give both the same names."
            )
    return p, q.select(p.names)


def with_shared_columns(p: Sample, q: Sample) -> tuple[Sample, Sample, list[SchemaChange]]:
    """The samples in q's order of columns, and the columns that only one of them has."""
    in_p, in_q = set(p.names), set(q.names)
    shared = [name for name in q.names if name in in_p]
    if not shared:
        raise InputError(
            f"No column is left to compare: the {q.role} sample has {listing(q.names) or 'none'}, "
            f"and the {p.role} sample has {listing(p.names) or 'none'}. Give them a column in "
            "common, and do not ignore it."
        )
    changes = [SchemaChange(name, "removed", "is gone") for name in q.names if name not in in_p]
    changes += [SchemaChange(name, "added", "is new") for name in p.names if name not in in_q]
    return p.select(shared), q.select(shared), changes


def with_same_kinds(
    p: Sample, q: Sample, *, strict: bool
) -> tuple[Sample, Sample, list[SchemaChange]]:
    """Each column in one kind, with finite values, and those whose type changed.

    If `strict`, such a column is refused. Otherwise it is made blank in both samples.
    """
    if p.is_sparse or q.is_sparse:  # a column at a time would make them dense
        p.refuse_infinities()
        q.refuse_infinities()
    if p.is_matrix and q.is_matrix and (p.is_sparse or q.is_sparse):
        return p, q, []
    replaced: dict[int, tuple[Column, Column]] = {}
    changes = []
    for j, name in enumerate(p.names):
        a, b = p.column(j), q.column(j)
        if (found := reconciled(a, b)) is None:
            if strict:
                raise type_error(name, b.kind, q.role, a.kind, p.role)
            changes.append(SchemaChange.of_type(name, b.kind, a.kind))
            found = a.blank("number"), b.blank("number")
        x, y = without_infinities(*found)
        if x is not a or y is not b:
            replaced[j] = x, y
    if replaced or p.is_matrix != q.is_matrix:
        pairs = [replaced.get(j) or (p.column(j), q.column(j)) for j in range(len(p.names))]
        p, q = replace(p, data=[a for a, _ in pairs]), replace(q, data=[b for _, b in pairs])
    return p, q, changes
