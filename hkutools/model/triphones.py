"""Parsing and building the names of context-dependent models: the triphone a-b+c, and the biphones a-b and b+c.

As in HTK, the left context ends at the first "-" and the right context starts after the last "+". So the centre
phone of a-b-x+c is b-x.
"""

from collections.abc import Container


def split_triphone(name: str, right_first: bool = False) -> tuple[str, str, str]:
    """Split a-b+c into its left context, centre phone and right context. A missing context is "".

    HTK's tools differ on a name such as a+b-c. Most take the left context off first, and find the centre c.
    HParse finds the centre a, and so does `right_first`.
    """
    if right_first and "+" in name:
        rest, _, right = name.rpartition("+")
        left, dash, centre = rest.partition("-")
        return (left, centre, right) if dash else ("", rest, right)
    left, dash, rest = name.partition("-")
    if not dash:
        left, rest = "", name
    centre, plus, right = rest.rpartition("+")
    return (left, centre, right) if plus else (left, rest, "")


def split_into_phones(name: str, phones: Container[str]) -> tuple[str, str, str]:
    """Split a-b+c into known `phones`, which may themselves contain "-" or "+", as the noise +NSN+ does.

    This finds the phones from which HDecode would build the name. If there are none, HTK's usual rule holds.
    """
    lefts = [-1, *(at for at, letter in enumerate(name) if letter == "-")]
    rights = [len(name), *(at for at, letter in enumerate(name) if letter == "+")]
    for dash in lefts:
        for plus in rights:
            left, centre, right = name[: max(dash, 0)], name[dash + 1 : plus], name[plus + 1 :]
            if centre and all(part in phones for part in (left, centre, right) if part):
                return left, centre, right
    return split_triphone(name)


def triphone_name(left: str, centre: str, right: str) -> str:
    """Build the name a-b+c, leaving out a context that is ""."""
    return (f"{left}-" if left else "") + centre + (f"+{right}" if right else "")


def strip_context(name: str) -> str:
    """Return the centre phone of a-b+c. A name with no centre, such as "-", is returned whole."""
    return split_triphone(name)[1] or name
