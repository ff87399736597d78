"""The headings and the words that vendors of in-line inspections use in their listings."""

import re
from collections.abc import Sequence

from wearline.errors import InputError, unknown
from wearline.io.tables import units
from wearline.io.tables.header import CERTAIN, plain, spellings
from wearline.models.records import TableConventions, as_list

_LOSS = "(?:(?:metal_loss|ml|wall_loss|feature|anomaly|defect|corrosion|axial)_)?"
_WELD = "(?:(?:girth_?)?weld|gw|gwd|w)"
_NUMBER = "(?:no|nr|num|number|id)"
_UPSTREAM = "(?:u_s|us|up_?stream|up|previous|prev)"
#: By our name, patterns for a heading without its unit, as `plain` spells it; the best is first.
_PATTERNS = {
    "distance": (
        "(?:ili_|tool_)?(?:log|abs|absolute|odometer|odo)_?dist(?:ance)?",
        "(?:ili_|tool_)?(?:odometer|odo|wheel_count)(?:_reading|_start)?",
        "(?:feature_|start_|axial_)?(?:dist|distance|chainage|kp)(?:_from_launch(?:er)?)?",
        "station(?:ing)?",
    ),
    "joint": (
        f"(?:j|jt|jnt|joint|pipe_joint|pipe|spool)_?{_NUMBER}|joint",
        f"(?:{_UPSTREAM}_)?{_WELD}_?{_NUMBER}|(?:{_UPSTREAM}_)?(?:girth_)?weld",
    ),
    "joint_length": ("(?:j|jt|jnt|joint|pipe|spool)_?(?:l|len|length)|l_joint",),
    "from_weld": (
        f"(?:(?:dist|distance)_)?(?:to|from)_{_UPSTREAM}_?{_WELD}",
        f"(?:{_UPSTREAM}_?{_WELD}|{_WELD}_{_UPSTREAM}|{_UPSTREAM}|rel|relative)_(?:dist|distance)",
        f"(?:dist|distance)_(?:from_{_WELD}|{_UPSTREAM}_{_WELD})",
    ),
    "event": (
        "(?:event|feature|anomaly|defect)(?:_(?:type|description|identification|ident|name|class))?",
        "type|description|identification",
    ),
    "depth": (
        f"(?:(?:peak|max|maximum|reported)_)?{_LOSS}(?:(?:peak|max)_)?depth(?:_(?:peak|max))?",
        "d|d_t|dmax|d_max|metal_loss|wall_loss|ml",
    ),
    "length": (f"{_LOSS}(?:length|len)", "l"),
    "width": (f"(?:{_LOSS}|circ_|circumferential_)(?:width|wid)", "w"),
    "clock": (
        "(?:o_?)?clock(?:_(?:position|pos|orientation))?",
        "(?:feature_|anomaly_|circumferential_|circ_)?(?:orientation|orient)(?:_o_?clock)?",
        "(?:circumferential|circ|angular)_(?:position|pos)|angle",
    ),
    "side": (
        "id_od|od_id|int_ext|ext_int|internal_external|external_internal|internal|is_internal",
        "(?:wall_|pipe_)?(?:side|surface)|(?:surface|radial|wall)_(?:location|loc|position)",
    ),
    "wall": (
        "(?:(?:nominal|nom|pipe|local|ref|reference)_)?(?:wall_?thickness|wall_thk|wt|w_t)|nwt",
        "t|t_?nom|(?:nominal_)?(?:wall|thickness)",
    ),
    "diameter": ("(?:(?:pipe|outside|outer|nominal)_)*(?:diameter|od|o_d)(?:_od|_o_d)?",),
    "smys": ("smys|(?:specified_minimum_)?yield(?:_strength|_stress)?",),
    "grade": ("(?:pipe_|steel_|material_)?grade",),
    "tensile_strength": ("smts|uts|(?:ultimate_)?tensile_strength",),
    "pressure": (
        "mop|maop|(?:max|maximum)_(?:allowable_)?operating_pressure",
        "(?:operating|evaluation|assessment)_pressure|pressure",
    ),
    "date": ("(?:(?:run|inspection|survey|ili)_)?date",),
    "comment": ("comments?|remarks?|notes?",),
}
NAMES = tuple(_PATTERNS)
#: What may follow a name in the place of a unit in brackets.
_FORMS = re.compile(
    r"(.+?)_((?:hh?|hrs?)_(?:mm|min)(?:_ss)?|deg|degrees|hours|hrs|percent(?:_wt)?)"
)

WELD, CLUSTER, MANUFACTURING, METAL_LOSS = "girth weld", "cluster", "manufacturing", "metal loss"
REPAIR, REPAIR_START, REPAIR_END = "repair", "repair start", "repair end"
#: Anomalies that are no metal loss; and whatever else a listing has.
OTHER_ANOMALY, OTHER = "other anomaly", "other"
#: A mere "repair" may be a recoating, which adds no strength.
_REPAIR = r"sleeve|wrap|clock ?spring|composite"
#: The first pattern that is found in an event's words says what it is.
_EVENTS = {
    OTHER_ANOMALY: r"^(?!.*(?:metal ?loss|corros(?!ion crack)))"
    r".*(?:\bdent|crack|\bscc\b|lamina|wrinkle|buckle|ovality|deformation|weld anom|\b[gls]wan\b)",
    MANUFACTURING: r"manufact|\bmfg\b|\bmill\b|\bmian\b|\bmiac\b",
    CLUSTER: r"cluster|\bcocl\b|\bcls\b",
    METAL_LOSS: r"(?:metal|wall) ?loss|corros|\bpit(?:s|ting)?\b|\b(?:ml|corr|melo)\b|gouge|groov",
    REPAIR_START: rf"^(?=.*(?:{_REPAIR})).*\b(?:start|begin)|\b[wc]slb\b",
    REPAIR_END: rf"^(?=.*(?:{_REPAIR})).*\b(?:end|stop)|\b[wc]sle\b",
    REPAIR: _REPAIR,
    WELD: r"girth ?weld|^(?:weld|gw|gwd|joint)\b",
}
EVENTS = (*_EVENTS, OTHER)
#: Metal loss with any of these is outside what the codes' burst pressures cover.
INTERACTING = r"(?i)\bdent|crack|\bscc\b|goug|groov|seam|lamina|wrinkle|buckle"


def event_of(text: str) -> str:
    """Return one of `EVENTS`; or blank, if the words are not known."""
    words = plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", text)).replace("_", " ")
    if words in EVENTS:
        return words
    return next((event for event, pattern in _EVENTS.items() if re.search(pattern, words)), "")


def name_and_unit(heading: str) -> tuple[str, str]:
    """Return a heading's name, as `plain` spells it, and its unit or the form of its cells."""
    name, unit = units.split_heading(heading)
    name = plain(name.replace("#", " no"))
    if not unit and (form := _FORMS.fullmatch(name)):
        name, unit = form[1], form[2].removesuffix("_wt")
    if not unit and name.startswith("percent_"):
        name, unit = name.removeprefix("percent_"), "%"
    return name, "%" if unit.lower().replace(" ", "") in ("%wt", "%nwt", "%t") else unit


class ListingHeadings:
    """Finds a listing's header and its columns. What the user maps counts first."""

    highest = float("inf")

    def __init__(self, conventions: TableConventions) -> None:
        self._ignored = set(map(plain, conventions.ignore))
        self.mapped: dict[str, list[str]] = {}
        for ours, theirs in conventions.columns.items():
            if plain(ours) in NAMES:
                self.mapped[ours] = as_list(theirs)
            elif f"columns.{ours}" in conventions.stated and ours != "asset":
                raise InputError(f"{conventions.prefix}.columns: {unknown('name', ours, NAMES)}")

    def meaning(self, heading: str) -> tuple[str, int]:
        """Return our name for it, or blank; and a rank, which is lower for a surer match."""
        name = name_and_unit(heading)[0]
        if not spellings(heading) & self._ignored:
            for ours, patterns in _PATTERNS.items():
                for rank, pattern in enumerate((ours, *patterns)):
                    if re.fullmatch(pattern, name):
                        return ours, max(rank, 1)
        return "", 0

    def names_in(self, row: Sequence[str]) -> set[str]:
        spelt = {spelling for text in row[:1000] for spelling in spellings(text)}
        found = {self.meaning(text)[0] for text in row[:1000] if text[:1] and not text[0].isdigit()}
        mapped = {plain(ours) for ours, theirs in self.mapped.items() if plain(theirs[0]) in spelt}
        return (found | mapped) - {""}

    def score(self, row: Sequence[str], widest: int) -> int:
        found = self.names_in(row)
        return CERTAIN * ({"distance", "depth"} <= found) + len(found)

    def stands_alone(self, heading: str) -> bool:
        return bool(self.names_in([heading]))

    def is_group(self, text: str, row: Sequence[str]) -> bool:
        return False
