"""What the words before a formula say about it."""

import re

GIVES, FOLLOWS, ANNOUNCES, DENIES = "gives", "follows", "announces", "denies"
_CUES = re.compile(
    rf"\b(?:(?P<{GIVES}>let|defin\w+|denot\w+|put|set(?![- ]?up)|writ\w+|"
    r"where|assum\w+|suppos\w+|if|when|take|taking"
    r"|consider|guess|try|choose|satisf\w+|solutions? (?:of|to)|roots? of|condition|requir\w+|instead|now)"
    rf"|(?P<{FOLLOWS}>hence|thus|therefore|so that|so|gives?|yields?|obtain\w*|get|finds?|follows|becomes?"
    r"|reduces?|leads?|impl(?:y|ies)|simplif\w+|rearrang\w+|whence|consequently|forces|conclude|arrive at)"
    rf"|(?P<{ANNOUNCES}>(?:show|prove|verify|check)(?: \w+)? that|derive))\b",
    re.IGNORECASE,
)
_DENIAL = re.compile(
    r"\b(?:wrong\w*|incorrect\w*|false|erroneous\w*|mistake\w*|contradict\w*|absurd|impossible|tempting"
    r"|not (?:true|hold|correct|the case|have|equal)|true or|claim)\b",
    re.IGNORECASE,
)
_APPROXIMATION = re.compile(
    r"\b(?:approximat\w+|neglect\w+|ignor\w+|dropp\w+|discard\w+|roughly|asymptotic\w*|lineari[sz]\w+"
    r"|(?:first|second|leading|lowest|higher)[- ]order)\b",
    re.IGNORECASE,
)
_CASE = re.compile(r"\b(?:if|when|whenever|unless|case|given|using|putting|setting|taking)\b", re.IGNORECASE)
_CONDITION = re.compile(r"\b(?:iff?|when\w*|provided|unless|condition\w*|such that|or|either)\b", re.I)
_ASSUMPTION = re.compile(r"\b(?:assum\w+|suppos\w+|let|throughout)\b", re.IGNORECASE)
_NAMING = re.compile(r"\b(?:let|defin\w+|denot\w+|put|set(?![- ]?up)|write|introduc\w+)\b", re.IGNORECASE)
SENTENCE_END = re.compile(r"(?<!i\.e)(?<!e\.g)(?<![Ee]q)(?<!cf)[.?!]\s|\\(?:begin|item|(?:sub)*section)\b")


def sentence_before(words: str) -> str:
    """A full stop may end the sentence that announces a display, or one that holds a formula of its own."""
    if words.rstrip().endswith("."):
        words = words.rpartition("$")[2].rstrip(". \n")
    return open_sentence(words)


def open_sentence(words: str) -> str:
    return SENTENCE_END.split(re.sub(r"\$[^$]*\$", "x", words))[-1]


def cue_of(before: str, after: str) -> str:
    """The last cue in the sentence that leads to a formula, or nothing."""
    sentence = sentence_before(before)
    if _DENIAL.search(sentence) or _DENIAL.search(SENTENCE_END.split(after)[0][:80]):
        return DENIES
    cues = [str(found.lastgroup) for found in _CUES.finditer(sentence)]
    if not cues or cues[-1] == GIVES:
        return GIVES if cues else ""
    # "If service is exponential, we get" rests on words, which are not read.
    return ANNOUNCES if ANNOUNCES in cues else "" if GIVES in cues else FOLLOWS


def explains(before: str) -> bool:
    """Whether the words make an inline formula part of the display before it, as "where" does."""
    return bool(re.match(r"[\s,]*(?:where|with|in which|here)\b", before, re.IGNORECASE)) and not (
        SENTENCE_END.search(before)
    )


def opens_a_case(before: str) -> bool:
    """Whether a formula is part of a case, as after "if", and so not said of the whole model."""
    return bool(_CASE.search(open_sentence(before))) and not assumes(before)


def assumes(before: str) -> bool:
    return bool(_ASSUMPTION.search(open_sentence(before)))


def asserts(before: str, after: str) -> bool:
    """Whether a displayed inequality is said to be true, as against being a condition."""
    sentence = open_sentence(before)
    is_stated = re.search(r"\b(?:[Tt]hen|have|satisf\w+|bound\w*|holds?)\b", sentence)
    return bool(is_stated and not _CONDITION.search(f"{sentence} {SENTENCE_END.split(after)[0][:12]}"))


def names(before: str) -> bool:
    """Whether the words say that a formula brings in a name."""
    return bool(_NAMING.search(open_sentence(before)))


def approximates(before: str) -> bool:
    """Whether the words allow "=" to be inexact."""
    return bool(_APPROXIMATION.search(sentence_before(before)))


def cited_in(before: str) -> frozenset[str]:
    """The labels to which the sentence that leads to a formula refers."""
    lists = re.findall(r"\\(?:eq|c|C|auto)?ref\s*\{([^{}]*)\}", open_sentence(before))
    return frozenset(label.strip() for listed in lists for label in listed.split(","))


def unit_in(after: str) -> str:
    """The unit of time that follows a value, as in "3 per day", or nothing."""
    found = re.match(r"[\s~]*(?:(?:\w+ )?per |/)?(second|minute|hour|day|week|month|year)s?\b", after)
    return found[1] if found else ""
