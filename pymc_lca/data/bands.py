"""The order of labels with numbers in them: "2 - Fair", "$10,000 - $24,999", "Twice a week"."""

import math
import re

from pymc_lca.data.levels import NUMBER

_NUMBERED = (
    re.compile(r"[(\[]?(-?\d+)(?:$|[)\]]|\s*[-.:=_]\s*(?=[^\W\d])|\s+\()"),
    re.compile(r".*[(\[=]\s*(-?\d+)[)\]]?$"),
)
_DAYS = {"second": 1 / 86400, "sec": 1 / 86400, "minute": 1 / 1440, "min": 1 / 1440}
_DAYS |= {"hour": 1 / 24, "hr": 1 / 24, "h": 1 / 24, "day": 1, "night": 1, "week": 7}
_DAYS |= {"fortnight": 14, "month": 30, "quarter": 91, "year": 365, "yr": 365}
_UNIT = rf"({'|'.join(_DAYS)})s?\b"
_PERIOD = re.compile(
    rf"(?:\b(?:a|an|per|each|every) |/ ?)(?:(\d+)(?:\.5)?(?: ?(?:-|to|or) ?\d+)? )?{_UNIT}"
)
_DURATION = re.compile(rf"(?<![a-z]){_UNIT}")
_COUNTS = "zero one two three four five six seven eight nine ten eleven twelve"
_IN_FIGURES = {word: str(number) for number, word in enumerate(_COUNTS.split())} | {
    "once": "1 times",
    "twice": "2 times",
    "half an": "0.5",
    "a couple of": "2",
    "a few": "2.5",
    "few": "2.5",
    "other": "2",
    "several": "3.5",
    "many": "6",
    "multiple": "6",
    "most days": "5 a week",
    "almost every day": "6 a week",
    "nearly every day": "6 a week",
    "almost daily": "6 a week",
    "everyday": "every day",
    "hourly": "every hour",
    "daily": "every day",
    "weekly": "every week",
    "fortnightly": "every fortnight",
    "monthly": "every month",
    "quarterly": "every quarter",
    "yearly": "every year",
    "annually": "every year",
}
_WORD = re.compile(rf"\b({'|'.join(_IN_FIGURES)})\b")
_AMOUNT = re.compile(
    r"(?P<minus>(?:^|(?<=[(\[])|(?<=[<>=,] )|(?<=[<>=])|(?<=to )|(?<=than )"
    r"|(?<=below )|(?<=under )|(?<=above )|(?<=over ))-)?"
    r"(?:(?P<grouped>\d{1,3}(?:[,. ']\d{3})+)(?!\d)|(?P<plain>\d+(?:[.,]\d+)?))"
    r"(?: ?(?P<times>k|thousand|million|mio|m)\b)?"
)
_MULTIPLES = {"k": 1e3, "thousand": 1e3, "million": 1e6, "mio": 1e6, "m": 1e6}
_NOTHING = re.compile(r"(none|never|no|not at all|nothing|nil)\b")
_HARDLY = re.compile(
    r"(less (often|frequently)|rarely|seldom|occasionally|(hardly |almost n)ever)$"
)
_BELOW = re.compile(
    r"[<≤]|\b(under|below|less|fewer|younger|up to|at most|within"
    r"|unter|bis zu|weniger|moins|menos)\b"
)
_INTERVAL = re.compile(r"^([(\[][^,]+),(?=[^, ]+[)\]]$)")  # R writes (100,200]
_ABOVE = re.compile(r"[>≥+]|\b(over|above|more|older|longer|greater|at least|über|mehr|plus|más)\b")
_FEWEST_WORDS = 0.5  # the share of labels that must have a figure or a period


def number_ranks(texts: list[str]) -> list[float] | None:
    """Of plain numbers, and of labels that each have a number of their own."""
    if all(map(NUMBER.fullmatch, texts)):
        return [float(text) for text in texts]
    for pattern in _NUMBERED:
        numbers = [float(found[1]) for found in map(pattern.match, texts) if found]
        if len(set(numbers)) == len(texts):
            return numbers
    return None


def band_ranks(texts: list[str]) -> list[tuple[float, int, float]] | None:
    """Of amounts, durations and rates, each a point, a range or open at one end."""
    spelt = [_WORD.sub(lambda word: _IN_FIGURES[word[1]], text) for text in texts]
    spelt = [_INTERVAL.sub(r"\1, ", text) for text in spelt]
    is_rate = any(_is_rate(text) for text in spelt)
    has_units = is_rate or all(_DURATION.search(text) for text in spelt if _AMOUNT.search(text))
    ranks = [_band(text, is_rate, has_units) for text in spelt]
    known = [rank for rank in ranks if rank is not None]
    is_measured = sum(math.isfinite(rank[0]) for rank in known) >= _FEWEST_WORDS * len(texts)
    return known if len(set(known)) == len(texts) and is_measured else None


def _is_rate(text: str) -> bool:
    """ "Twice a week" is one. "Less than a week" is a duration."""
    period = _PERIOD.search(text)
    return bool(
        period and (not period[0].startswith("a") or _AMOUNT.search(text[: period.start()]))
    )


def _band(text: str, is_rate: bool, has_units: bool) -> tuple[float, int, float] | None:
    """Where the band starts, on which side of that it lies, and where it ends."""
    side = -1 if _BELOW.search(text) else 1 if _ABOVE.search(text) else 0
    days = 1.0
    if is_rate and (period := _PERIOD.search(text)):
        days = _DAYS[period[2]] * max(int(period[1] or 1), 1)
        text = text[: period.start()] if _AMOUNT.search(text[: period.start()]) else "1"
    elif not _AMOUNT.search(text):
        if _NOTHING.match(text) or _HARDLY.match(text):
            return -math.inf, int(not _NOTHING.match(text)), 0.0
        if not _DURATION.search(text):
            return None
    text = re.sub(rf"\b(an?|last|past) (?={_UNIT})", "1 ", text)
    amounts = list(_AMOUNT.finditer(text))
    if not amounts:
        return None
    sizes = [_size(amount, amounts[-1], text, has_units) / days for amount in amounts]
    if sizes == [0.0] and not side:
        return 0.0, -1, -math.inf
    if len(sizes) > 1:  # "10 to under 20" starts at 10, and so does "over 10, up to 20"
        return sizes[0], int(bool(_ABOVE.search(text[: amounts[0].start()]))), sizes[1]
    return sizes[0], side, sizes[0]


def _size(amount: re.Match[str], last: re.Match[str], text: str, has_units: bool) -> float:
    grouped = amount["grouped"] and not amount["grouped"].startswith("0")
    size = float(re.sub(r"\D", "", amount[0]) if grouped else _decimal(amount))
    # In "10-25k" the last multiple counts for both ends, and in "500-1k" it does not.
    shares = not grouped and not last["grouped"] and size <= float(_decimal(last))
    size *= _MULTIPLES.get(amount["times"] or (last["times"] if shares else ""), 1.0)
    unit = _DURATION.search(text, amount.end()) if has_units else None
    return (-size if amount["minus"] else size) * (_DAYS[unit[1]] if unit else 1.0)


def _decimal(amount: re.Match[str]) -> str:
    figures = re.split(r"[,. ']", amount["plain"] or amount["grouped"])
    return ".".join(figures[:2])
