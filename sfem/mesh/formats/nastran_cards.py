"""The syntax of Nastran bulk data: cards in small, large and free field."""

from __future__ import annotations

import re
from collections.abc import Iterator
from operator import itemgetter

from sfem.mesh.formats.text import Files

_BEGIN = re.compile(r"^[ \t]*BEGIN[ \t]+(BULK|SUPER).*", re.IGNORECASE | re.MULTILINE)
_INCLUDE = re.compile(r"\s*INCLUDE\b\s*(.*)", re.IGNORECASE)
_NAME = re.compile(r"[A-Z][A-Z0-9]* *\*?")
_SMALL = itemgetter(*(slice(i, i + 8) for i in range(8, 72, 8)))
_LARGE = itemgetter(*(slice(i, i + 16) for i in range(8, 72, 16)))

# The kinds of each element card, by its number of nodes.
ELEMENTS = {
    **dict.fromkeys(["CBAR", "CBEAM", "CROD", "CTUBE", "CONROD"], ("line",)),
    "CBEAM3": ("line", "line3"),
    **dict.fromkeys(["CTRIA3", "CTRIAR"], ("triangle",)),
    **dict.fromkeys(["CQUAD4", "CQUADR", "CSHEAR"], ("quad",)),
    "CTRIA6": ("triangle", "triangle6"),
    "CQUAD8": ("quad", "quad8"),
    "CQUAD": ("quad", "quad8", "quad9"),
    "CQUAD9": ("quad9",),
    "CTETRA": ("tetra", "tetra10"),
    "CPENTA": ("wedge", "wedge15"),
    "CHEXA": ("hexahedron", "hexahedron20"),
    **dict.fromkeys(["CPYRAM", "CPYRA"], ("pyramid",)),
}


class Bulk:
    """The bulk data of a deck.

    Attributes
    ----------
    begun, ended : bool
        Whether BEGIN BULK and ENDDATA were met.
    cut_off : bool
        Whether an included file's ENDDATA hides cards below.
    comments : list of str
        Those of the bulk data, where preprocessors keep names.
    """

    def __init__(self, files: Files) -> None:
        self.files = files
        self.begun = self.ended = self.cut_off = False
        self.comments: list[str] = []

    def lines(self, start: int = 0) -> Iterator[tuple[int, str, bool]]:
        """Yield each line's mark, its text and whether it is bulk data, includes in place."""
        text = self.files.text(self.files.data(start), start)
        begin = None if self.begun else _BEGIN.search(text)
        control = start + text.count("\n", 0, begin.start()) + 1 if begin else 0
        self.begun |= bool(begin)
        numbered = enumerate(text.removesuffix("\n").split("\n"), start + 1)
        del text, begin
        for mark, line in numbered:
            if mark <= control:
                yield mark, line, False
            elif line[:1] in "Ii \t" and (match := _INCLUDE.match(line)):
                name = match[1].strip()
                quote = name[:1] if name[:1] in ("'", '"') else ""
                while quote and name.count(quote) < 2:
                    if len(name) > 4096 or (more := next(numbered, None)) is None:
                        raise self.files.error(mark, "the included file's name has no end quote")
                    name += more[1].strip()
                name = name.split(quote)[1] if quote else name.split("$")[0].strip()
                yield from self.lines(self.files.include(name, mark))
            else:
                yield mark, line, True

    def cards(self) -> Iterator[tuple[list[int], str, list[str]]]:
        """Yield each card's marks, its name, and its fields from the second on, untrimmed."""
        marks: list[int] = []
        name, tag = "", ""
        fields: list[str] = []
        lines = self.lines()
        for mark, line, is_bulk in lines:
            if "$" in line:
                line, _, comment = line.partition("$")
                self.comments.append(comment)
            if not is_bulk or not line or line.isspace():
                continue
            head, more, next_tag = _split(line)
            if head.startswith("ENDDATA"):
                self.ended = True
                rest = (text.split("$")[0].strip().upper() for _, text, _ in lines)
                self.cut_off = mark >= 2**32 and any(t and t[:7] != "ENDDATA" for t in rest)
                break
            if not head or head[0] in "+*":
                if not name:
                    raise self.files.error(mark, "a continuation line follows no card")
                if head[1:] and tag[1:] and head[1:] != tag[1:].upper():
                    raise self.files.error(mark, f"the continuation {head} is away from its card")
                if head[:1] != "*":
                    fields += [""] * (-len(fields) % 8)
                fields += more
                marks.append(mark)
            else:
                if name:
                    yield marks, name, fields
                marks, name, fields = [mark], head.rstrip("* "), more
                if name not in ELEMENTS and name != "GRID":
                    self._check(mark, line, head)
            tag = next_tag
        if name:
            yield marks, name, fields

    def _check(self, mark: int, line: str, head: str) -> None:
        if _BEGIN.match(line):
            raise self.files.error(mark, "superelements and second bulk sections are not supported")
        if head.startswith("="):
            raise self.files.error(mark, "replication with = is not supported; write the cards out")
        if not _NAME.fullmatch(head):
            cause = "fields must be 8 or 16 columns wide, or lie between commas"
            raise self.files.error(mark, f"{line.strip()[:24]!r} starts no Nastran card; {cause}")


def _split(line: str) -> tuple[str, list[str], str]:
    """Return a line's first field, its data fields and its continuation mark."""
    if "," in line[:10] or ("," in line and line.split(",")[0].strip(" \t*+").isalnum()):
        head, *fields = line.split(",")
        width = 4 if "*" in head else 8
        tag = fields.pop().strip() if len(fields) == width + 1 and _is_tag(fields[-1]) else ""
        return head.strip().upper(), fields + [""] * (-len(fields) % width), tag
    if "\t" in line:
        line = line.expandtabs(8)
    head = line[:8].strip().upper()
    return head, list(_LARGE(line) if "*" in head else _SMALL(line)), line[72:80].strip()


def _is_tag(word: str) -> bool:
    return not re.fullmatch(r"\s*[+-]?\d*\.\d*\S*\s*|\s*-?\d+\s*", word)
