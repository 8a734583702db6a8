"""Parameter kinds such as MFCC_0_D_A, which features and models both declare."""

from dataclasses import dataclass

from hkutools.errors import HkuError, did_you_mean

# A base's position is its code.
BASES = (
    "WAVEFORM",
    "LPC",
    "LPREFC",
    "LPCEPSTRA",
    "LPDELCEP",
    "IREFC",
    "MFCC",
    "FBANK",
    "MELSPEC",
    "USER",
    "DISCRETE",
    "PLP",
    "ANON",
)
# In the order in which HTK prints them.
QUALIFIERS = {
    "E": 0o100,
    "D": 0o400,
    "N": 0o200,
    "A": 0o1000,
    "T": 0o100000,
    "C": 0o2000,
    "K": 0o10000,
    "Z": 0o4000,
    "0": 0o20000,
    "V": 0o40000,
}
_BASE_MASK = 0o77


@dataclass(frozen=True)
class Kind:
    """A base kind and a set of one-letter qualifiers, held as the code in a file's header."""

    code: int

    @classmethod
    def parse(cls, text: str) -> Kind:
        """Parse a name such as MFCC_0_D, in any letter case."""
        base, *letters = text.upper().split("_")
        if base not in BASES:
            raise HkuError(f"unknown parameter kind {text}{did_you_mean(base, BASES)}")
        for letter in letters:
            if letter not in QUALIFIERS:
                raise HkuError(f"unknown qualifier _{letter} in {text}; use _{' _'.join(QUALIFIERS)}")
        return cls(BASES.index(base)).plus("".join(letters))

    @property
    def base(self) -> str:
        """The base kind, such as MFCC: the name without its qualifiers."""
        index = self.code & _BASE_MASK
        return BASES[index] if index < len(BASES) else f"KIND{index}"

    def has(self, letter: str) -> bool:
        """Whether the kind has this qualifier."""
        return bool(self.code & QUALIFIERS[letter])

    def plus(self, letters: str) -> Kind:
        """Return the kind with these qualifiers added."""
        return Kind(self.code | sum(QUALIFIERS[letter] for letter in set(letters)))

    def minus(self, letters: str) -> Kind:
        """Return the kind with these qualifiers removed."""
        return Kind(self.code & ~sum(QUALIFIERS[letter] for letter in set(letters)))

    def __str__(self) -> str:
        return self.base + "".join(f"_{letter}" for letter in QUALIFIERS if self.has(letter))
