"""Words in a file's unread cells, titles and footnotes that are at odds with what would be stored."""

import re
from collections import defaultdict
from collections.abc import Iterator

from decision_engines import Patient
from decision_engines.trial.patients import BACKFILL, EXPANSION
from decision_engines.trial.wording import listing
from service.intake.meaning import answers, doses, hints
from service.intake.meaning.context import Context
from service.intake.meaning.entries import Entry
from service.intake.meaning.identity import id_of
from service.intake.sheet import Cell, Row, fault_at, folded
from service.intake.vocabulary import plain

_LONGEST_REMARK, _LONGEST_LABEL = 2000, 3
_TRACKS = {
    BACKFILL: re.compile(r"back[ -]?fill|^bf[ -]?\d*$|\bbf[ -]?\d|\d[ -]?bf\b|auffull|relleno|remplissage|回填"),
    EXPANSION: re.compile(r"\bexpansion|^exp[ .-]?\d*$|espansione|expansao|erweiterung|扩展"),
}
_REPLACED = "(ersetzt|remplace[er]?|reemplazad[oa]|sustituid[oa]|sostituit[oa]|vervangen)"
_DOES_NOT_COUNT = re.compile(
    r"\b((not|non|no|nao|nicht|niet)[ -]?|(in|un)-?)(considered |deemed |be )?(dlt[ -])?"
    r"(eval(uable|\b)|assessable|auswertbar|evaluierbar|bewertbar|valutabile|avaliavel|evalueerbaar)|不可评"
    r"|^n[./]?e\.?( ?[-–:;,(]|$)|\bne for dlt|(\bnot|n't) (be )?count"
    r"|(^(was )?|(patient|subject|pt)( was)? |(to be|will be|being|and) )replaced\b"
    r"|\b(replaced|substituted) (by|with) \S*\d|needs? replac"
    r"|^exclu(ded|e|ido|so)?$|\bexclud\w+ from|\bausgeschlossen"
    rf"|(^|\b(pa[tcz]ient\w*|wird|wurde|sera|a) ){_REPLACED}|{_REPLACED} (durch|par|por|da|door)\b"
    r"|\bnever (dosed|treated|started|received)|\bnot (dosed|treated)$|\bscreen(ing)? fail"
    r"|(\bnot|n't) (receive (any |the )?(study )?(drug|treatment)"
    r"|(complete|finish) (the )?(dlt|c1\b|cycle 1\b|first cyc))"
    r"|\b(test|dummy|training) (patient|subject|record)|^(uat|dummy|training)$|^duplicate"
    r"|\bentered in error|^drop[ -]?out$|(\bonly|<) ?[1-7]?\d ?% of|\bmissed ([89]|\d\d) (doses|days)"
    r"|\b(only (took|received|had)|(took|received|had) only) 1?\d (doses|days)"
    r"|\b(withdr\w+|lost to follow.?up|dropped out|off (study|treatment)|died|discontinued|progressed|abbruch"
    r"|(^|drug |treatment |dosing |pt |patient )stopped|came off|last dose)\b"
    r"(?!.*\b(c|cycle ?|zyklus )([2-9]|1\d) ?(d|tag)).{0,30}\b((c1)?(d|day|tag) ?(1?\d|20)\b"
    r"|week [123]\b|after (only )?1?\d (days|doses)"
    r"|(before|during|within|in) (completing |the |end of )*(dlt|c1\b|cycle 1\b|window|day 2\d))"
)
_SHARE = re.compile(
    r"\b(\d+)(?: ?(?:/|of|out of) ?(\d+)| ?% of)(?: the)?(?: planned| intended)? (?:dos|tablets|capsules)"
)
_PAUSE = re.compile(r"\b(?:held|interrupted|paused|missed)\b\D{0,20}\b(?:c1)?d(?:ays?)? ?(\d+) ?(?:-|–|to) ?d?(\d+)")
_STILL_OPEN = re.compile(
    r"^((still|currently|remains|ongoing) )*(in|under) (the )?dlt (window|period|obs|eval|assess|follow)"
    r"|\bdlts? (\w+ ){0,2}(pending|ongoing|open|in progress|not (yet|complete|over)|so far|yet)\b"
    r"|^(currently |on |at )?day (1?\d|20) ?(of|/) ?(21|28|35|42)$"
    r"|^(?=.*\b(pending|await|under\b)).*\b(adjudication|ruling|verdict)"
)
_UNFINISHED = re.compile(
    r"(open|on-?going|pending|in progress|incomplete|not (yet|complete\w*)|draft|(c1 ?d|(cycle 1 )?day )1?\d)\b"
)
_WRONG_DOSE = re.compile(
    r"\b(dosing error|wrong dose)|^(?=.*\b(actually|instead of|in error|by mistake)\b).*\d ?m?c?g\b"
)
_LATER_CYCLE = re.compile(r"\b(c|cycle ?)([2-9]|1\d)")
_DOSE_HAD = re.compile(
    r"\b(treated|dosed|received|given|took|started|dispensed)"
    r"( at| on| with| only)* (?P<amount>\d[\d.]* ?[mμu]?c?g\S*)(?= (through|for|in|from|during|on|daily|not)|$)"
)
_CUT_SHORT = re.compile(r"(early )?(withdr|discontin|terminat)\w+( early| consent)?( [-–(].*)?|lost to follow.?up")
_OTHER_SUBJECT = re.compile(
    r"\b(resp|effic|recist|pk\b|pd analy|scan|ct\b|mri|lesion|sample|biops|ecg|tumou?r|catheter|port\b|picc)"
)
_REPLACES = re.compile(
    r"\b(?:replaces|replacing|(?:replacement|substitute) (?:for|of)|ersatz fur|remplace(?! par)|sustituye a)"
    r" (?:\D+ )?#?(\S+)"
)
_IS_A_TOXICITY = re.compile(
    r"^dlt$|^dlt ?[-–:(] ?(g|gr|grade) ?[345]|\b(adjudicated|confirmed|declared|reclassified|upgraded|ruled|deemed)"
    r"( as| to)?( an?)? dlt\b(?![ -](free|eval|period|window))|\bdlt (confirmed|declared)|\bmeets? dlt criteria"
)
_MENTIONS_A_TOXICITY = re.compile(
    r"\b(dlt|tdl|tld|dose.limiting)\b(?![ -]?(free|eval|period|window|obs|assess|follow|form|review|clear|set|pop|"
    r"analy|visit|phase|zeitraum|fenster|exce|exclu|exempt|ruled out|[:=] ?n))"
)
_CLEARS_IT = re.compile(
    r"\b(no|not|non|never|without|nil|kein\w*|nicht|ohne|pas|sans|sin|nessun\w*|geen|sem|outside|after|late|cohort|"
    r"evaluable|assessed|cleared|completed?|passed|downgraded|periodo?e?)\b|n't|[无未非]"
)
_PART_OF_A_CASEBOOK = re.compile(
    r"form|page|folder|visit|activity|instance|instrument|event name|domain|param|period|epoch"
)
_NEGATION = re.compile(
    r"\b(no|not|non|never|if|possibl\w+|candidate|consider\w*|may|eligible|before|opens|allows?)\b|n't"
)


def heed(context: Context, columns: list[str], entries: dict[str, Entry], patients: list[Patient]) -> None:
    """Refuse a column of labels that is at odds with a patient's record, and raise a caution for free text."""
    by_id = {patient.patient_id: patient for patient in patients}
    for column in columns:
        _heed_column(context, column, entries, by_id)
        if hints.TOXICITY_DETAIL.fullmatch(hints.spell_out(context.sheet.title(column))):
            _heed_toxicity_details(context, column, by_id)
    _heed_asides(context, by_id)


def _heed_column(context: Context, column: str, entries: dict[str, Entry], patients: dict[str, Patient]) -> None:
    heading, cells = hints.spell_out(context.sheet.title(column)), context.cells(column)
    if hints.OTHER_ANALYSIS.search(heading):
        cells = {cell for cell in cells if "dlt" in _to_text(cell)}
    if re.search(r"\binitial(s|e)", heading) or answers.are_responses(cells):
        return
    is_free_text = bool(hints.COMMENTS.search(heading))
    # "Replaced by" and "Replaces" are the start of a sentence that the cell ends.
    opening = f"{heading} " if heading.startswith(("replac", "substitut")) else ""
    texts = {cell: opening + _to_text(cell) for cell in cells if opening or _has_words(cell)}
    if opening:
        texts = {cell: text for cell, text in texts.items() if re.search(r"\d\d", text)}
    claims = {cell: found for cell, text in texts.items() if (found := list(_find_claims(context, text, heading)))}
    doubted = defaultdict(list)
    for row in context.rows_with(column) if claims else ():
        cell, own_id = row.cells[column], id_of(row, context.id_column)
        for field, value, other_id in claims.get(cell, ()):
            patient = _find_patient(patients, other_id) if other_id else patients.get(own_id)
            if patient is None or not _is_at_odds(context, patient, field, value):
                continue
            is_label = not is_free_text and len(texts[cell].split()) <= _LONGEST_LABEL
            is_unsettled = patient.toxicity is False and "evaluable" not in entries[patient.patient_id].fields
            if is_label and value is not None and (field != "evaluable" or is_unsettled):
                cause = f"{_describe(field, 'this patient')}, so the column may hold {field}; map it, or ignore it."
                context.faults.append(fault_at(row, column, f"it says that {cause}"))
                return
            doubted[field].append(patient.patient_id)
    for field, patient_ids in doubted.items():
        _doubt(context, column, field, patient_ids)


def _heed_toxicity_details(context: Context, column: str, patients: dict[str, Patient]) -> None:
    """A toxicity's date or description puts a "no" in doubt, unless the column is filled in for most who had none."""
    mild = ("1", "2") if "grad" in folded(column) else ()
    filled = (row for row in context.rows_with(column) if folded(row.cells[column]) not in mild)
    rows = [row for row in filled if _describes_a_toxicity(row.cells[column])]
    described = {patient.patient_id for patient in _list_patients(context, rows, patients) if not patient.toxicity}
    if described and 2 * len(described) <= sum(not patient.toxicity for patient in patients.values()):
        _doubt(context, column, "toxicity", sorted(described))


def _describes_a_toxicity(cell: Cell) -> bool:
    is_empty = answers.is_pending(cell) or answers.answer(cell) is False or answers.is_not_evaluable(cell)
    return not is_empty and not re.search(r"\b(no|not|non|none|nil|keine?|(g|gr|grade) ?[12])\b", _to_text(cell))


def _heed_asides(context: Context, patients: dict[str, Patient]) -> None:
    """A footnote speaks of the patients whom it names, and a title of those who are listed under it."""
    for aside, rows_below in context.asides:
        text = " ".join(map(_to_text, aside.cells.values()))[:_LONGEST_REMARK]
        claims = [(field, value) for field, value, other_id in _find_claims(context, text, "") if not other_id]
        if not claims:
            continue
        named = [patient for word in text.split() if len(word) > 2 and (patient := _find_patient(patients, word))]
        for field, value in claims:
            is_a_title = not named and (field == "track" or len(text.split()) <= _LONGEST_LABEL)
            about = _list_patients(context, rows_below, patients) if is_a_title else named
            if at_odds := [patient.patient_id for patient in about if _is_at_odds(context, patient, field, value)]:
                _doubt(context, f"The text in {aside.place}", field, at_odds)


def _list_patients(context: Context, rows: list[Row], patients: dict[str, Patient]) -> list[Patient]:
    return [patients[name] for row in rows if (name := id_of(row, context.id_column)) in patients]


def _has_words(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(re.search(r"[^\W\d]{2}|(?i:n[./]e|c1d)|%", cell))


def _to_text(cell: Cell) -> str:
    return plain(folded(cell)[:_LONGEST_REMARK])


def _find_patient(patients: dict[str, Patient], word: str) -> Patient | None:
    name = word.strip("*†#()[]:;,.")
    return patients.get(name) or patients.get(name.upper())


def _find_claims(context: Context, text: str, heading: str) -> Iterator[tuple[str, object, str]]:
    """Yield each field that a text speaks of, its value or None if it only casts doubt, and any other id it names."""
    if hints.PROGRESS.search(heading) and _UNFINISHED.match(text):
        yield "toxicity", None, ""
    for clause in re.split(r"[;.] |, (?=\D)", text):
        is_cut_short = _CUT_SHORT.fullmatch(clause) and hints.FIRST_CYCLE.search(heading)
        is_underdosed = (share := _SHARE.search(clause)) and int(share[1]) < hints.ENOUGH * int(share[2] or 100)
        pause = _PAUSE.search(clause)
        is_paused = (
            pause and min(int(pause[2]), 28) - int(pause[1]) >= hints.MOST_MISSED and not _LATER_CYCLE.search(clause)
        )
        is_left_out = (is_underdosed or is_paused or _DOES_NOT_COUNT.search(clause)) and (
            "dlt" in clause or not _OTHER_SUBJECT.search(f"{heading} {clause}")
        )
        if replaced := _REPLACES.search(clause):
            yield "evaluable", False, replaced[1]
        elif is_cut_short or is_left_out:
            yield "evaluable", False, ""
        # Under some headings, "DLT" is only the name of a form or of an analysis set.
        is_a_name = hints.COUNTED.search(heading) or _PART_OF_A_CASEBOOK.search(heading)
        is_mentioned = _MENTIONS_A_TOXICITY.search(clause) and not (is_a_name or _CLEARS_IT.search(clause))
        if _IS_A_TOXICITY.search(clause) and not (is_a_name or _NEGATION.search(clause)):
            yield "toxicity", True, ""
        elif is_mentioned or _STILL_OPEN.search(clause):
            yield "toxicity", None, ""
        if _WRONG_DOSE.search(clause):
            yield "arm", None, ""
        # Comparing with the record would tell a blinded caller who is on which dose or track.
        if not context.is_blind:
            yield from (("track", track, "") for track in _find_tracks(context, clause))
            if (had := _DOSE_HAD.search(clause)) and not _LATER_CYCLE.search(clause):
                yield "arm", _find_arm(context, had["amount"]), ""


def _find_arm(context: Context, amount: str) -> int | doses.Either | None:
    try:
        return doses.arm_of_dose(amount, context.state.design, context.mapping.decimal_mark)
    except ValueError:
        return None


def _find_tracks(context: Context, clause: str) -> Iterator[str]:
    is_label = len(clause.split()) <= _LONGEST_LABEL + 1
    for track, pattern in _TRACKS.items():
        # In a sentence, expansion may be of a lung, or in a study's title beside escalation.
        is_meant = track == BACKFILL or ((is_label or track in context.tracks) and "escalation" not in clause)
        if is_meant and pattern.search(clause) and not _NEGATION.search(clause):
            yield track
    if clause in context.tracks[1:] and clause not in _TRACKS:
        yield clause


def _is_at_odds(context: Context, patient: Patient, field: str, value: object) -> bool:
    if field == "toxicity" and value is None:
        return context.is_cleared(patient)
    if field == "evaluable" and patient.toxicity:
        return False  # a toxicity counts, however soon the patient left
    return bool(getattr(patient, field) != value)


def _describe(field: str, who: str) -> str:
    return {
        "evaluable": f"{who} may not count",
        "toxicity": f"{who} had a dose-limiting toxicity, or may yet have one",
        "arm": f"{who} had another dose",
        "track": f"{who} may not be in escalation",
    }[field]


def _doubt(context: Context, source: str, field: str, patient_ids: list[str]) -> None:
    patient_ids = list(dict.fromkeys(patient_ids))
    if field == "evaluable":
        context.doubt_counting(source, patient_ids)
    else:
        message = f"{source} suggests that {_describe(field, listing(patient_ids))}, but that would not be stored."
        context.doubt("remark_disagrees", f"{message} Give it in the file's {field} column.", patient_ids)
