"""Which users to leave out so that no clash remains: the hitting set problem, on sets held as bits."""

from collections.abc import Sequence

_MOST_NODES = 5000


def break_all(clashes: Sequence[int], most: int) -> tuple[int | None, bool]:
    """Up to `most` members that between them meet every clash, preferring the lowest bits.

    A depth-first search on the members of the smallest clash. Disjoint clashes need a member each, which
    prunes it.

    Returns:
        The members, or `None`; and, with `None`, whether the search was complete, so that there are none.
    """
    stack = [(0, sorted(clashes, key=int.bit_count))]
    for _ in range(_MOST_NODES):
        if not stack:
            return None, True
        chosen, unmet = stack.pop()
        if (unmet and not unmet[0]) or chosen.bit_count() + _disjoint(unmet) > most:
            continue
        if not unmet:
            return chosen, True
        member = unmet[0] & -unmet[0]
        stack.append((chosen, sorted((clash & ~member for clash in unmet), key=int.bit_count)))
        stack.append((chosen | member, [clash for clash in unmet if not clash & member]))
    return None, not stack


def fewest_to_break(clashes: Sequence[int]) -> int:
    """A number of members below which some clash must remain."""
    count = _disjoint(sorted(clashes, key=int.bit_count))
    while break_all(clashes, count) == (None, True):
        count += 1
    return count


def _disjoint(clashes: Sequence[int]) -> int:
    """How many of the clashes, taken in order, share no member."""
    seen = count = 0
    for clash in clashes:
        if not clash & seen:
            seen, count = seen | clash, count + 1
    return count
