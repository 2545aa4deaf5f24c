"""Numbers with a currency, a percent sign or a unit."""

import re
from collections import Counter
from dataclasses import dataclass

# The three-letter codes of common currencies.
_CURRENCY_CODES = (
    "USD EUR GBP CHF JPY CNY RMB CAD AUD NZD SGD HKD INR BRL MXN SEK NOK DKK PLN CZK HUF RON TRY RUB ZAR KRW AED"
)
# A pattern for one currency: a symbol, a code or a local abbreviation.
_CURRENCY = rf"[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪₫฿¢]|{'|'.join(_CURRENCY_CODES.split())}|kr\.?|zł|Kč|Rs\.?|Fr\."
# Common units of measurement, in lower case and in the singular.
_UNIT_NAMES = (
    "mg g kg t lb oz mm cm m km in ft yd mi m2 m3 ft2 km2 sqm sqft ha ml cl l cc gal ms sec min h hr hour day "
    "week month year yr km/h kph mph m/s mpg rpm hp kw mw wh kwh mwh kcal kb mb gb tb hz mhz ghz ° °c °f bar psi "
    "kpa hpa pc unit"
)
# The same units as a set.
_UNITS = frozenset(_UNIT_NAMES.split())
# A number with an optional currency before it and an optional unit after it. Its minus sign may stand first, after the
# currency, or after the digits.
_AMOUNT = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<before>{_CURRENCY}|) *(?P<inner>-?)(?P<digits>[.,]?\d(?:[\d.,'’ ]*\d)?)(?P<minus>-?)"
    rf"(?P<gap> *)(?P<after>%|{_CURRENCY}|(?:sq ?)?(?:[^\W\d_]|°)(?:[^\W\d_]|/){{0,11}}[23]?\.?|)"
)
# Zero as accounting formats write it: a dash beside the currency.
_ACCOUNTING_ZERO = re.compile(rf"({_CURRENCY}) *-+|-+ *({_CURRENCY})")
# A negative amount as accounting formats write it, in brackets. The groups are before, inside and after them.
_BRACKETS = re.compile(r"([^()]*)\(([^()]+)\)([^()]*)")
# Signs that scale a number, so that a bare number beside them may be on either scale.
_SCALES = frozenset({"%", "k", "m", "mn", "mio", "b", "bn"})
# Other spellings of one unit or currency. A bare $ may be any country's, but a table seldom means two.
_SPELLINGS = {
    "EUR": "€",
    "GBP": "£",
    "USD": "$",
    "US$": "$",
    "JPY": "¥",
    "INR": "₹",
    "PLN": "zł",
    "CZK": "Kč",
    "Fr.": "CHF",
    "kr.": "kr",
    "Rs.": "Rs",
    "h": "hour",
    "hr": "hour",
    "yr": "year",
    "sqm": "m2",
    "sqft": "ft2",
    "kph": "km/h",
}
# Suffixes that make a number a time of day and not an amount.
_TIME_OF_DAY = ("am", "pm")
# A column with more distinct values than this may hold quantities even if a few of them do not fit its unit.
_MOST_LEVELS = 12


@dataclass(frozen=True)
class Amount:
    """A cell split into its number and its unit.

    Attributes
    ----------
    number
        The sign and the digits, with the cell's own decimal and thousands marks.
    unit
        The currency, percent sign or unit. It is empty for a bare number.
    spaced
        Whether a space follows the digits, as in "5 g" but not in "5G".
    """

    number: str
    unit: str
    spaced: bool

    @classmethod
    def of(cls, text: str) -> "Amount | None":
        """The amount in a cell, or None if the cell is not one number with an optional unit."""
        if zero := _ACCOUNTING_ZERO.fullmatch(text):
            return cls("0", zero[1] or zero[2], False)
        brackets = _BRACKETS.fullmatch(text) if "(" in text else None
        if brackets and not re.search(r"\d", brackets[1] + brackets[3]):
            text = "-" + "".join(brackets.groups())
        if not (match := _AMOUNT.fullmatch(text)) or match["after"].lower() in _TIME_OF_DAY:
            return None
        after = match["after"]
        if not is_currency(after):
            # "1 day" and "2 days" must get the same unit.
            singular = after.lower().removesuffix(".").replace(" ", "")
            singular = singular.removesuffix("s") if len(singular) > 2 and "/" not in singular else singular
            after = singular if singular in _UNITS or match["gap"] else after
        sign = match["sign"] + match["inner"] + match["minus"]
        return cls(sign + match["digits"], f"{match['before']} {after}".strip(), bool(match["gap"]))


def is_currency(unit: str) -> bool:
    """Whether a unit is a currency, or starts with one as "$ k" does."""
    return bool(re.match(rf"(?:{_CURRENCY})(?: |$)", unit))


def unit_in(cell: str) -> str:
    """The unit that a cell in a row of units gives, spelled as if it followed a number."""
    text = cell.strip("[]() ")
    # Numbers under a percent sign stay as they are, unlike 12%, which becomes 0.12.
    if text == "%":
        return "whole percents"
    amount = Amount.of(f"1 {text}")
    return amount.unit if amount else text.strip("-")


def is_scale(unit: str) -> bool:
    """Whether a unit is, or ends in, a sign that scales its number, such as % or k."""
    return unit.rpartition(" ")[2].lower() in _SCALES


def same_unit(one: str, other: str) -> bool:
    """Whether these are spellings of one unit, as € and EUR are."""
    return _standard_words(one) == _standard_words(other)


def _standard_words(unit: str) -> list[str]:
    return [_SPELLINGS.get(word, word).lower() for word in unit.split()]


def is_unit(text: str) -> bool:
    """Whether a cell holds only a unit, as in a row of units under the header."""
    inner = text.strip("[]()")
    return inner != text or inner in ("%", "-") or is_currency(inner) or inner.lower().removesuffix("s") in _UNITS


def looks_like_amount(text: str) -> bool:
    """Whether the text is a number with a currency, a percent sign or a known unit."""
    amount = Amount.of(text)
    return amount is not None and (is_money_or_share(amount.unit) or amount.unit in _UNITS)


def without_unit(texts: list[str], declared: bool) -> tuple[list[str], str]:
    """Take a column's commonest unit off its distinct values, and return the values and that unit.

    Values that are not amounts, or have another unit, stay as they are. If the column seems to hold levels and is
    not `declared` numeric, or if its scale is unclear, nothing is taken off and the unit is empty.
    """
    amounts = [Amount.of(text) for text in texts]
    units = Counter(amount.unit for amount in amounts if amount and amount.unit)
    unit = max(units, key=units.__getitem__, default="")
    # Beside 12% or 1.2k, a bare number may be on either scale.
    rescales = not (re.fullmatch(_CURRENCY, unit) or unit in _UNITS - {"m"})
    unclear = rescales and any(amount and not amount.unit and amount.number.strip("0.,") for amount in amounts)
    if unit and (unclear or not _are_quantities(amounts, unit, declared)):
        return texts, ""
    pairs = zip(amounts, texts, strict=True)
    return [amount.number if amount and amount.unit in (unit, "") else text for amount, text in pairs], unit


def is_money_or_share(unit: str) -> bool:
    """Whether a unit is a currency or the percent sign."""
    return unit == "%" or is_currency(unit)


def _are_quantities(amounts: list[Amount | None], unit: str, declared: bool) -> bool:
    """Whether these are quantities, and not levels such as "36 months" and "60 months", or "4th" and "5th"."""
    with_unit = [amount for amount in amounts if amount and amount.unit == unit]
    if declared or is_money_or_share(unit):
        return True
    fitting = sum(amount is not None and amount.unit in (unit, "") for amount in amounts)
    if fitting < len(amounts) <= _MOST_LEVELS:
        return False
    if any(re.search(r"\d[.,]\d", amount.number) for amount in with_unit):
        return True
    if unit in _UNITS:
        # 3G, 4G and 5G are not grams.
        return len(amounts) > (2 if len(unit) > 1 or with_unit[0].spaced else 5)
    return len(amounts) > 5 and (with_unit[0].spaced or unit.lower() == "k")
