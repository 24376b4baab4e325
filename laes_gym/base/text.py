"""A user's text stays text. Each format that we write has one function here that escapes it."""

import html
import re
import unicodedata

# Control characters, line breaks, and those that turn the direction of what follows.
_INVISIBLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

# Only what Markdown would act on is escaped, so that the source stays readable.
_MARKDOWN = re.compile(
    r"""
      [\\`*$~]
    | (?<![^\W_])_ | _(?![^\W_])    # Emphasis, unless it is inside a word.
    | <(?=[A-Za-z/!?])              # A tag.
    | &(?=\#?\w+;)                  # An entity.
    | (?<=\])[(\[:]                 # A link.
    | \[(?=\^)                      # A footnote.
    | ^[\#>+=] | (?<=^\d)[.)](?=\s) # The start of a heading, a quote or a list.
    """,
    re.VERBOSE,
)

# pylatexenc spells these. Half of its other spellings, as of Cyrillic, need a package.
_SPELLED = re.compile(
    r"[\\&%$#_{}<>~^\u0391-\u03c9\u03d5\u03f5\u2070-\u2089±\xd7\xb5·≤≥≠≈∞→←√\u2212]"
)
# It leaves these, though [ and * after a row would be its options, and the others change shape.
_LATEX = {"[": "{[}", "]": "{]}", "*": "{*}", "|": "$|$", '"': r'\texttt{"}', "`": r"\`{}"}
# What pdfLaTeX typesets from UTF-8 with no package: these signs, and letters with these accents.
_PLAIN_SIGNS = "ßæÆøØœŒłŁı§°²³¹…\N{EN DASH}\N{EM DASH}“”\N{RIGHT SINGLE QUOTATION MARK}"
_PLAIN_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_LAST_LATIN = "\u017f"

_LONGEST_FILE_NAME = 100  # In bytes. File systems allow 255, and Windows 259 for a whole path.


def for_terminal(text: str) -> str:
    r"""One line, in which a newline or an ESC is spelled out as \n or \x1b."""
    return _INVISIBLE.sub(lambda match: ascii(match[0])[1:-1], text)


def for_markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", for_terminal(text))


def for_html(text: str) -> str:
    return html.escape(for_terminal(text))


def _latex_character(character: str) -> str:
    from pylatexenc.latexencode import get_builtin_uni2latex_dict

    if character in _LATEX:
        return _LATEX[character]
    if _SPELLED.match(character) and (spelling := get_builtin_uni2latex_dict().get(ord(character))):
        spelling = re.sub(r"\\ensuremath\{(.*)\}", r"$\1$", spelling)
        return f"{spelling}{{}}" if spelling[-1].isalpha() else str(spelling)
    letter, *accents = list(unicodedata.normalize("NFD", character))
    has_plain_accents = character <= _LAST_LATIN and set(accents) <= set(_PLAIN_ACCENTS)
    if character in _PLAIN_SIGNS or (letter.isascii() and has_plain_accents):
        return character
    # XeLaTeX and LuaLaTeX take any character. pdfLaTeX would stop, and shows its number instead.
    return rf"\ifdefined\Umathchar {character}\else {{[}}U+{ord(character):04X}{{]}}\fi{{}}"


def for_latex(text: str) -> str:
    """It needs no package."""
    composed = unicodedata.normalize("NFC", for_terminal(text))
    escaped = "".join(map(_latex_character, composed))
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # Twice in a row, these make one sign.


def for_file_name(text: str) -> str:
    """In lower case, since some file systems ignore it. Several texts may give the same name."""
    name = re.sub(r"[^\w.+-]+", "_", text.lower()).strip("_.")
    return name.encode()[:_LONGEST_FILE_NAME].decode(errors="ignore").rstrip(".")
