"""The words by which exports say that a row does not count, or is not in single units."""

import re
from typing import Literal, NamedTuple

from ...tables.headers import CONTAINERS, words_of

Meaning = Literal["counts", "does not count", "may not count", "unknown"]


class Vocabulary(NamedTuple):
    """For one table. Each pattern is of whole words, in lower case with spaces between."""

    effect: str  # What a row that counts does.
    dead: str  # Wherever it stands as a value, the row does not count.
    doubtful: str  # The same, but only in a column that is known to hold a status.
    live: str
    dead_flags: str  # Headers under which a yes means that the row does not count.
    live_flags: str  # And those under which a no does.


_CANCELLED = r"cancell?(ed|ation)?|cancl?d?|void(ed)?|deleted|rejected|storn\w*|annul\w*|anulad[oa]|cancelad[oa]"
VOCABULARIES = {
    "open_orders": Vocabulary(
        "count as on order",
        rf"{_CANCELLED}|(finally )?closed|(fully )?(received|delivered)|geliefert|erledigt|cerrad[oa]|recibid[oa]",
        r"completed?|done|finished|fulfilled|fully billed|draft|rfq( sent)?|quot(e|ation)|requisition|planned|^to bill"
        r"|^pending bill(ing)?|return(ed)?|expired|terminated|declined|(pending|awaiting|to) (\w+ )?approv\w+",
        r"open(ed)?|confirmed|released|approved|ordered|sent|shipped|in transit|active|pending|placed|issued|submitted"
        r"|acknowledged|purchase( order)?|back ?order(ed)?|on order|expected|outstanding|in progress|new|offen|invoiced"
        r"|(over)?due|late|delayed|on time|standard|normal|item|closed for invoic\w+|(confirm|ackn)\w+ received",
        rf"{_CANCELLED}|closed|compl(eted?)?|del(etion)?|delivered|received|arrived|done|elikz|loekz|returns?",
        r"open|active",
    ),
    "items": Vocabulary(
        "be ordered",
        r"obsolete|discontinued|inactive|delisted|do not (re)?(order|buy|purchase|stock)|end of life|eol|phased? out"
        r"|retired|withdrawn|superseded|non ?(stock(ed)?|inventory)|ausgelaufen|descontinuad[oa]",
        rf"{_CANCELLED}|blocked|archived|disabled|stopped|closed|dead|dormant|run out|clearance|suspended|services?"
        r"|drop ?ship(ment)?|gesperrt",
        r"active|current|live|new|released|stock(ed|able)?|inventory|storable( product)?|product|goods|enabled|normal"
        r"|standard|aktiv",
        r"obsolete|discontinued|(is)?inactive|delisted|blocked|archived|disabled|deleted|del(etion)?|stopped|retired"
        r"|do not (re)?(order|buy|purchase)|end of life|eol|phased? out|non ?stock|lvorm|df( at \w+ level)?",
        r"active|enabled|(can be |allow )?purchas(ed?|able)|stock(ed)?|orderable|replenish(able)?",
    ),
    "stock": Vocabulary(
        "count as on hand",
        r"quarantined?|damaged|scrap(ped)?|defective|expired|blocked|unsell?able|quality (inspection|hold|control)"
        r"|q[ac] hold|(virtual locations|partner locations|partners) .*|^rejected .*",
        r"q[aci]|(on )?hold|held|inspection|restricted|in transit|transit|rejected|returns?|recalled|obsolete",
        r"unrestricted( use)?|available|sell?able|good|ok|released|on hand|active|free|normal|internal|approved",
        r"quarantined?|damaged|scrap(ped)?|defective|expired|blocked|(on )?hold|restricted",
        r"sell?able|available|usable|nettable",
    ),
    "sales": Vocabulary(
        "count as demand",
        rf"{_CANCELLED}|purchases?( (receipt|order|invoice))?|goods receipt|stock (receipt|entry|take|count|transfer)"
        r"|stocktake|(positive |negative |stock |inventory )?adj(ust(ment)?|mt)|transfer (in|out)|restock|write off",
        r"^in(bound|coming| invoice| refund)?$|(stock|goods) in|receipts?|receive[ds]?|transfers?|output|production"
        r"|scrap|waste|shrink(age)?|opening|quot(e|ation)|estimate|draft|pro ?forma|failed|forecast|budget"
        r"|return(s|ed)?|refund(s|ed)?|credit (note|memo)",
        r"sales?( receipt)?|sold|out(bound|going)?|issues?|invoiced?|ship(ped|ment)|deliver(ed|y)|completed?|closed"
        r"|posted|fulfil\w+|done|order|consumption|usage|confirmed|open|actuals?|in (transit|progress|store)|processing"
        r"|paid|pending|online|cash|credit",
        rf"{_CANCELLED}|return(ed)?|refund(ed)?|intercompany|test",
        r"valid",
    ),
    "promotions": Vocabulary(
        "count as a promotion",
        rf"{_CANCELLED}|withdrawn|abandoned|not run",
        r"draft|proposed|proposal|idea|declined|on hold|postponed|(pending|awaiting|to) (\w+ )?approv\w+",
        r"active|approved|confirmed|planned|scheduled|live|running|released|published|completed?|finished|ended|expired"
        r"|closed|done|past|upcoming|inactive",
        rf"{_CANCELLED}|draft",
        r"approved|confirmed",
    ),
}
VOCABULARIES["forecast"] = VOCABULARIES["sales"]
# Below 0 these undo a sale, as they should. Above 0 they would add to demand.
REVERSAL = re.compile(rf"\b({_CANCELLED}|return(s|ed)?|refund(s|ed)?|credit)\b")
CANCELLED = re.compile(_CANCELLED)
_NOT_YET = re.compile(r"\b(part(ial|ially|ly)?|not|un(received|delivered)|awaiting|(to|pending) rece\w+|teil\w+)\b")
_ENDED = re.compile(rf"\b({_CANCELLED}|^closed|draft|approv\w+)\b")  # These outweigh a word such as `partially`.
_NEGATED = re.compile(r"(not|non|no longer|un) ?(?P<rest>.+)")
# Words of a flag's header that do not change what it is about.
FLAG_FILLER = re.compile(
    r"\b(is|has|been|flag(ged)?|ind(icator)?|mark(ed)?|for|yn|y n|ok|line|po|order|item|product|deliv(ery)?|fully)\b"
)
PLACEHOLDER = "THE VALUES THAT SHOULD"  # Stands in advice for what only the user knows.
_LONGEST_STATUS = 5  # Words.

STATUS_HEADER = re.compile(
    r"\b(status|stat|sts|state|stage|lifecycle|life cycle|disposition|estado|statut|docstatus|closed code)\b"
)
MOVEMENT_HEADER = re.compile(r"\b(movement|mvt|mvmt|bwart|bewegungsart|direction|debit credit|d c|in out)\b")
ABOUT_OTHER_THINGS = re.compile(
    r"\b(pay(ment)?s?|bill(ing)?|invoic\w+|tax|customer|vendor|supplier|marital|tender|terms|freight|approval)\b"
)
UNIT_HEADER = re.compile(
    r"\b(u ?o ?m|u m|um|oun|bun|meins|units? of measure(ment)?|unit( code| name| type)?$|einheit)\b"
)
FACTOR_HEADER = re.compile(r"\b(factor|conv(ersion)?|(qty|quantity|units?|pieces|pcs) per|numerator|multiplier)\b")
COUNT_HEADER = re.compile(r"\b(qty|qnty|quantit(y|ies|é)|units|pcs|pieces|menge|cantidad)\b")
MONEY_HEADER = re.compile(r"\b(amount|amt|value|val|price|cost|total|net|gross|tax|rate|discount|revenue|margin)\b")
DATE_HEADER = re.compile(r"\b(date|dt|day|time|timestamp|datum|fecha|eta|snapshot|as of|on$|at$|by$|due)\b")
SOURCE_HEADER = re.compile(
    r"\b((re)?suppl\w+|sourc\w+|replenish\w*|from|parent|dc|hub|depot|warehouse|issuing|serv(ed|ing)|fed|feeder)\b"
)
LIFE_HEADER = re.compile(r"\b(shelf ?life|life|expir\w*|best before|(use|sell) by|haltbarkeit|mhdhb|dlc)\b")
PICKING_HEADER = re.compile(r"\b(issu(e|ing)|pick(ing)?|removal|rotation)\b")

_SINGLES = {"ea", "each", "pc", "pcs", "pce", "piece", "pieces", "unit", "units", "un", "st", "stk", "nos", "no", "nr"}
_PACKAGES = CONTAINERS | {
    "bx",
    "ct",
    "cse",
    "ca",
    "pk",
    "pkg",
    "pack",
    "pal",
    "plt",
    "dz",
    "doz",
    "kar",
    "crate",
    "bundle",
}


def plain(text: str) -> str:
    """Return a header or a value as lower-case words with spaces between."""
    return " ".join(words_of(text))


def meaning_of(value: str, vocabulary: Vocabulary, is_status: bool = False) -> Meaning:
    """Return what a value says about its row. In a column that `is_status`, it may have other words beside it."""
    words = [word for word in words_of(value) if not word.isdigit()]
    text = " ".join(words)
    match = re.search if is_status and len(words) <= _LONGEST_STATUS else re.fullmatch
    if re.fullmatch(vocabulary.live, text):
        return "counts"
    if vocabulary is VOCABULARIES["open_orders"] and _NOT_YET.search(text) and not _ENDED.search(text):
        return "counts"
    if match(rf"\b(?:{vocabulary.dead})\b", text):
        return "does not count"
    negated = _NEGATED.fullmatch(text)
    is_denied = negated and vocabulary is not VOCABULARIES["sales"] and re.fullmatch(vocabulary.live, negated["rest"])
    if is_denied or match(rf"\b(?:{vocabulary.doubtful})\b", text):
        return "may not count"
    return "counts" if not value.strip() or match(rf"\b(?:{vocabulary.live})\b", text) else "unknown"


def is_single(unit: str) -> bool:
    """Say whether a unit of measure is one piece."""
    return plain(unit).removesuffix(" s") in _SINGLES


def is_package(unit: str) -> bool:
    """Say whether a unit of measure holds several pieces, as `Box`, `CS12` and `Pack of 6` do."""
    words = re.findall(r"[^\W\d_]+", unit.casefold())
    return 0 < len(words) <= 3 and not _PACKAGES.isdisjoint(words)
