"""Text in a picture, where $...$ is a formula in Matplotlib's dialect of TeX."""

import html
import re
import textwrap

from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser, get_unicode_index  # type: ignore[attr-defined, unused-ignore]

LETTER_WIDTH = 0.56  # the mean width of a letter, as a share of the font's size

_FORMULA = re.compile(r"(?<!\\)\$(.+?)(?<!\\)\$")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)
_UPRIGHT = ("mathrm", "text", "operatorname", "mathsf", "mathtt", "mathregular", "mathdefault")
_OTHER_FONTS = ("mathit", "mathcal", "mathbb", "mathfrak", "mathscr")
_BOLD = ("mathbf", "boldsymbol", "mathbfit")
_ACCENTS = {"bar": "\u0305", "overline": "\u0305", "hat": "\u0302", "tilde": "\u0303", "dot": "\u0307", "vec": "\u20d7"}
_SPACES = (",", ";", ":", " ", "quad", "qquad", "enspace", "thinspace")
_IGNORED = ("!", "left", "right", "rm", "it", "bf")
_SPACED_SIGNS = {"-": "−", "+": "+", "=": "="}


def make_printable(text: str) -> str:
    """Return a user's text as Matplotlib can draw it. If a formula in it is faulty, its $ signs are just signs."""
    if "$" in text:
        try:
            for line in text.split("\n"):
                MathTextParser("path").parse(line)
        except ValueError:
            text = text.replace("$", r"\$")
    # A legend would leave out a label that starts with an underscore.
    return " " + text if text.startswith("_") else text


def wrap_text(text: str, inches: float, size: str | float = "small") -> str:
    """Return the text in lines that fit a width, at a size of font. Neither a word nor a formula is broken."""
    points = FontProperties(size=size).get_size_in_points()
    letters = max(int(72 * inches / (LETTER_WIDTH * points)), 4)
    # While the lines are found, a formula stands in as a word of about its printed length: the character
    # \0, padded with \1.
    formulas = [match[0] for match in _FORMULA.finditer(text)]
    plain = _FORMULA.sub(lambda match: "\0".ljust(len(re.sub(r"\\[A-Za-z]+|[{}_^ ]", "", match[1])), "\1"), text)
    lines = textwrap.fill(plain, letters, break_long_words=False, break_on_hyphens=False)
    return re.sub("\0\1*", lambda _: formulas.pop(0) if formulas else "", lines)


def convert_to_html(text: str) -> str:
    """Return a text as Plotly shows it: its formulas as symbols and HTML tags, and all else letter for letter."""
    lines = []
    for line in text.split("\n"):
        is_balanced = len(re.findall(r"(?<!\\)\$", line)) % 2 == 0
        parts = _FORMULA.split(line) if is_balanced else [line]
        # The parts are plain text and formulas in turn.
        parts[0::2] = [html.escape(part.replace(r"\$", "$"), quote=False) for part in parts[0::2]]
        parts[1::2] = [_formula(_TOKEN.findall(part), italic=True) for part in parts[1::2]]
        lines.append("".join(parts))
    return "<br>".join(lines).replace("%{", "%&#123;")  # Plotly would take %{...} for a value


def _formula(tokens: list[str], italic: bool) -> str:
    """Return the HTML for TeX `tokens` up to a closing brace or their end, and remove them from the list.

    `italic` says whether letters are set in italics.
    """
    result = ""
    while tokens:
        if tokens[0] == "}":
            tokens.pop(0)
            break
        # A sign between two terms gets spaces around it. One at the start or the end does not.
        if tokens[0] in _SPACED_SIGNS and result and tokens[1:2] not in ([], ["}"]):
            result += f" {_SPACED_SIGNS[tokens.pop(0)]} "
        else:
            result += _term(tokens, italic)
    return result


def _term(tokens: list[str], italic: bool) -> str:
    """Return the HTML for the next symbol, {group} or command among TeX `tokens`, and remove it from the list."""
    token = tokens.pop(0) if tokens else ""
    if token == "{":
        return _formula(tokens, italic)
    if token == "_":
        return f"<sub>{_argument(tokens, italic)}</sub>"
    if token == "^":
        return f"<sup>{_argument(tokens, italic)}</sup>"
    if token.startswith("\\"):
        return _command(token[1:], tokens, italic)
    if token.isspace():
        return "" if italic else " "
    if token.isalpha() and italic:
        return f"<i>{token}</i>"
    return html.escape(token.replace("-", "−").replace("~", " "), quote=False)


def _argument(tokens: list[str], italic: bool) -> str:
    """Return the HTML for the argument of a TeX command, _ or ^, and remove it and any spaces from `tokens`."""
    while tokens and tokens[0].isspace():
        tokens.pop(0)
    return _term(tokens, italic)


def _command(name: str, tokens: list[str], italic: bool) -> str:
    """Return the HTML for the TeX command `name`, such as "sqrt", and remove its arguments from `tokens`."""
    if name in _UPRIGHT:
        return _argument(tokens, italic=False)
    if name in _OTHER_FONTS:
        return _argument(tokens, italic=True)
    if name in _BOLD:
        return f"<b>{_argument(tokens, italic=False)}</b>"
    if name in _ACCENTS:
        return _argument(tokens, italic=False) + _ACCENTS[name]
    if name == "sqrt":
        return "√" + _bracketed(_argument(tokens, italic))
    if name in ("frac", "dfrac"):
        numerator = _bracketed(_argument(tokens, italic))
        return f"{numerator}/{_bracketed(_argument(tokens, italic))}"
    if name in _SPACES:
        return " "
    if name in _IGNORED:
        return ""
    try:
        return html.escape(chr(get_unicode_index("\\" + name)), quote=False)
    except ValueError:
        return html.escape(name, quote=False)  # a function, such as log, or a sign that was escaped


def _bracketed(term: str) -> str:
    """Return a term's markup, in brackets if it is more than one number or letter."""
    symbols = re.sub(r"<.*?>", "", term)
    return term if len(symbols) == 1 or symbols.isdigit() else f"({term})"
