"""The words that headers are made of, by what they mean. All are in lower case, without accents."""

import re
import unicodedata
from functools import lru_cache

from service.intake.sheet import MAX_TEXT, Cell, folded

_WORDS = {
    # What a column is about.
    "person": "patient patients patienten patientin patiente pt pat subject subj participant ppt proband probanden "
    "teilnehmer sujet paciente sujeto participante paziente soggetto deelnemer proefpersoon volunteer upn "
    "患者 受试者 被験者 症例",
    "id": "id identifier identification identifiant identificador key",
    "number": "no nr num nbr number nummer numero code codigo codice ref 编号 番号 号",
    "study": "study trial protocol studie studien etude essai estudio studio",
    "record": "record",
    "entry": "screening screen randomization randomisation rand enrollment enrolment registration reg inclusion "
    "case accrual allocation 登録 筛选",
    "dose": "dose dosis dosage dosierung dosering dosaggio exdose dosea 剂量 用量 投与量",
    "level": "level lvl lev dl stufe niveau palier nivel livello レベル 水平",
    "arm": "arm bras brazo braccio",
    "dlt": "dlt dlts tdl tld limiting limitante limitierende 限制性",
    "toxicity": "toxicity toxicities tox toxic toxizitat toxizitaet toxicite toxicidad toxicidade tossicita "
    "toxiciteit 毒性",
    "efficacy": "efficacy response responder responded bor recist irecist ansprechen wirksamkeit reponse efficacite "
    "respuesta eficacia resposta risposta efficacia respons 疗效",
    "evaluable": "evaluable evaluability eval evl assessable auswertbar evaluierbar valutabile avaliavel evalueerbaar",
    "safety": "safety",
    "cohort": "cohort kohorte cohorte coorte",
    "group": "group grp gruppe groupe grupo step tier",
    "track": "track",
    "site": "site centre center zentrum prufzentrum centro",
    "start": "start started starting first 1st initial begin beginn debut inicio inizio erste ersten premiere "
    "primera primeira prima eerste commenced 首次 初回 開始",
    "day_one": "c1d1 exstdtc exstdat rfxstdtc trtsdt trtsdtm tr01sdt fdosedt",
    "date": "date dt dat dtc datetime datum fecha 日期",
    "treatment": "treatment treated trt tx therapy drug imp dosed dosing infusion administration therapie behandlung "
    "behandlungs traitement tratamiento trattamento tratamento terapia exposure gabe injection 给药 投与",
    "followed": "followed",
    "until": "until",
    # What changes it.
    "given": "actual actually received given administered delivered assigned allocated randomized randomised current "
    "taken recue attribuee erhalten recibida asignada",
    "planned": "planned intended scheduled target nominal prescribed geplant geplante prevue prevu prevista",
    "judged": "adjudicated adjudication confirmed final investigator pi src central sponsor committee "
    "determination decision corrected revised updated best overall objective tumor tumour clinical score result "
    "meilleure mejor bestes",
    "grade": "grade gr grad grado ctcae ctc severity",
    "any": "any",
    "not": "not non without free never kein keine sans sin",
    "complete": "complete completed done finished passed assessed abgeschlossen",
    "period": "period window observation assessment evaluation followup fu form crf mtd",
    "event": "ae aes sae teae adverse",
    "name": "name names initials initialen initiales iniciales nom nombre",
    "unit": "unit units einheit unite unidad",
    "answer": "yn flag fl fln indicator ind bin",
    # These make a column a fact about the thing, or about another thing altogether.
    "detail": "reason reasons why description describe desc details detail term type category comment comments note "
    "notes text specify spec onset end stop stopped last resolved resolution duration time count total sum rate "
    "probability action causality relationship related criteria criterion definition reduction reductions reduced "
    "modification modifications modified mod change changes changed delay delays delayed interruption interruptions "
    "interrupted held missed omitted adjustment adjusted escalation escalated intensity compliance cumulative "
    "frequency route schedule volume age sex gender weight height birth dob consent signature abbreviation "
    "reviewed review signed verified sdv checked query cycle day days week disease highest lowest "
    "set population analysis "
    "grund beschreibung kommentar reduktion motif raison commentaire motivo descripcion reduccion",
    "other": "previous prev prior earlier baseline history pre next recommended proposed concomitant conmed cm mh "
    "rescue pk pharmacokinetic pharmacokinetics pharmacodynamic biomarker qtc ecg ada ecog vorherige precedente "
    "anterior previa subsequent",
    "organ": "hematologic hematological haematologic haematological heme skin liver hepatic renal cardiac gi late",
    "filler": "of the a an for in at on by per to with during within is was did does has had have there this which "
    "experience experienced occur occurred occurrence observed seen reported present status outcome value amount "
    "noted achieved recorded documented identified developed suffered declared defined see unique std raw amt oral "
    "flat de du la le del di der des aufgetreten beobachtet survenue observee presencia presento "
    "opgetreden 是否 发生 出现 有无 有無 の有無 発現 日",
}
UNKNOWN = "unknown"


def plain(text: str) -> str:
    """In lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return letters if letters.isascii() else re.sub("[\u0300-\u036f\u3099\u309a]", "", letters)


_MEANING = {word: meaning for meaning, words in _WORDS.items() for word in plain(words).split()}
_LONGEST = max(map(len, _MEANING))


def plain_text(cell: Cell) -> str:
    """A cell's text, plain and cut short, to match against a pattern."""
    return plain(folded(cell)[:MAX_TEXT])


def meanings(text: str) -> list[str]:
    """Of each word in turn. Words that are run together, as in DOSELEVEL or Patientennummer, are taken apart."""
    return [meaning for word in re.findall(r"[^\W_]+", plain(text)) for meaning in _split(word) or (UNKNOWN,)]


@lru_cache(maxsize=10_000)
def _split(word: str) -> tuple[str, ...]:
    if word in _MEANING:
        return (_MEANING[word],)
    for length in range(min(len(word) - (2 if word.isascii() else 1), _LONGEST), 1, -1):
        if word[:length] in _MEANING and (rest := _split(word[length:])):
            return (_MEANING[word[:length]], *rest)
    return ()
