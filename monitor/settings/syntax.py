"""The fix for a line that is not TOML. A hint never quotes the line, which may hold a secret."""

import re

_NUMBER = r"[-+]?\d[\d_]*(\.\d+)?([eE][-+]?\d+)?"
_END = r"\s*($|[,}\]])"
_BY_ERROR = {
    "overwrite|Duplicate|redefine|mutate": "a key may stand only once in a table; remove one of the two",
    "twice": "a table may stand only once; join the two, or give this one another name",
    "Unescaped|hex value|Unicode scalar": "text with a backslash, such as a Windows path, needs 'single quotes'",
    "Unterminated|Illegal character": "close the text with a quote, on the same line",
}
_BY_LINE = {  # the first that is found in the line, without its quoted texts and its comment
    "[“”„‘’]": 'write straight quotes, as in "text"',
    "[−–]": "write a minus sign as a plain -",
    r"^\s*(;|//)": "a comment begins with #",
    r"^\s*\[[^]]*$": "close the table's name with ]",
    r"^\s*\[(?!\s*[-+\d\[{\"])": 'a name with a space or an accent needs quotes, as in [channels."span 2"]',
    r"^[^=]*:|^\s*[\w-]+(\s+[^=]*)?$": "write each key as key = value",
    r"^\s*[\w.-]*([^\x00-\x7f]|\w +\w)[^=]*=": 'a name with a space or an accent needs quotes, as in "span 2" = ...',
    r"=\s*$": "the value is missing; write it on the same line",
    rf"=\s*[-+]?[1-9]\d{{0,2}}([, ']\d{{3}})+{_END}": "write a number as 210000 or 1.125: no separator but the point",
    r"=\s*[-+]?\d+,\d": "write a decimal point, as in 0.5; or for a list, brackets, as in [0, 5]",
    rf"=\s*{_NUMBER}\s*,\s*[-+\d]": "a list needs brackets, as in [-100, 100]",
    rf"[=\[,]\s*[-+]?(\.\d+|\d+\.|0\d+){_END}": "write a number as 0.5, 5.0 or 5",
    rf"=\s*{_NUMBER}\s*(ms|s|min|h|d|w|y){_END}": 'a duration with its unit needs quotes, as in "10 min"',
    rf"=\s*{_NUMBER}\s*%{_END}": "write a share as a number: 0.5 for 50%",
    r"=\s*[-+]?[\d.]+\s*([x×*]\s*10|\^)": "write a power of ten as in 2e6",
    rf"[=\[,]\s*(?>{_NUMBER})\s*[^\W\d][\w/²]*{_END}": "write the number alone, without its unit",
    rf"(?i:=\s*(?!(?-i:true|false))(true|false|yes|no|on|off){_END})": "write true or false, in small letters",
    r"[=\[,]\s*(?!true|false|[\w-]+\s*=)([^\W\d]|[/%~.]|\d+\.\d+\.)": 'text needs quotes, as in "text"',
    r"\{[^}]*$": "a table in braces must end on its line, with }",
}


def hint_for(error: str, text: str) -> str:
    """`error` is tomllib's, which has the number of the line only in its words."""
    for pattern, hint in _BY_ERROR.items():
        if re.search(pattern, error):
            return hint
    if place := re.search(r"at line (\d+)", error):
        line = text.split("\n")[int(place[1]) - 1]
    else:
        line = text.rstrip().rpartition("\n")[2]
    line = re.sub(r"\"[^\"]*\"|'[^']*'", '""', line[:1000]).partition("#")[0].rstrip()
    found = (hint for pattern, hint in _BY_LINE.items() if re.search(pattern, line))
    return next(found, "look for a missing comma, bracket or quote, there or on the line before")
