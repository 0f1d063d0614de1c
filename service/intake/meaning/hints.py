"""What an unknown heading hints at. A hint never gets a column read: it only changes how its values are judged."""

import re

from service.intake.sheet import MAX_TEXT
from service.intake.vocabulary import plain


def spell_out(heading: str) -> str:
    """Return a heading as plain lower-case words, however they were joined."""
    spaced = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading[:MAX_TEXT]))
    return " ".join(re.findall(r"[^\W_]+|[%<>≥≤]", spaced))


def _compile(*, stems: str = "", words: str = "", phrases: str = "") -> re.Pattern[str]:
    """Match a stem anywhere, since headings run words together, but a short word only when it stands alone."""
    alone = [rf"(?<![a-z])(?:{'|'.join(words.split())})(?:s|fl|yn)?(?![a-z])"] if words else []
    return re.compile("|".join([*stems.split(), *alone, *([phrases] if phrases else [])]))


OTHER_ANALYSIS = _compile(
    stems="pharmaco pharmako biomark immunogen recist respons(?!ib) respond effic ansprech repons respuest rispost "
    "疗效",
    words="pk pd pkpop pkas eff bor orr ada",
)
"""Whether a patient counts there says nothing of whether their toxicity does."""

BENEFIT = _compile(stems="effic benefit shrink progress remission disease.control", words="orr dcr pfs mrd")
"""The column may hold efficacy under a name of the protocol's own."""

TURNS = _compile(
    stems="possib probab potential provision prelim tentativ suspe verdacht risk fail lack loss lost poor inadequa "
    "insuffic absen relaps progress resist refract frei libre vrij pending tolera second third boost latest recent "
    "planning order ship dispens lymphodep condition bridg premed steroid "
    "lead.?in run.?in load prim(ing|e\\b) 疑 无 無 未",
    words="max maximum peak final early data test 2nd 3rd",
)
"""Beside a field's name, the word makes it another thing, or its opposite."""

THERAPY = _compile(stems="radi[ao]t chemo fraction vaccin", words="rt sbrt")

COMMENTS = re.compile(r"[ck]omm?ent|\bnotes?\b|remark|bem.rk|anm.rk|observa[cç]|opmerk|narrative|备注|備考")

BACKGROUND = _compile(
    stems=(
        # Who the patient is, and what they had before.
        "gender geschlecht sex[eo] sesso geslacht female race ethnic hispanic birth weight gewicht height smok rauch "
        "tabac tabag fumad alcohol pregnan childbear menopaus contracep ecog karnof performance prior previous vorher "
        "vorbehand anterieur previ[oa] precedent pregress eerder histor anamne antecedent baseline naive exposed "
        "pretreat refract relaps resist sensitiv diagnos disease tumou?r cancer histolog stage measurable metasta "
        "brain liver hepat renal cardi lung bone mutat mutant amplif express positiv negativ marker diabet hypertens "
        "comorbid allerg infect transplant surg resect radia therap terapi chemo immuno swallow speak insur geno "
        "genetic lesion zubrod risk erkrank krankheit maladie enfermedad malattia doenca ziekte 性别 年龄 既往 病 "
        # What was done to them, and what followed.
        "consent assent einwill consens toestemm biops tissue sampl specimen blood urine imaging scan photo diary "
        "questionn fast(ed|ing) food premed prophyla steroid transfus concom conmed medicat medika antibio hospit "
        r"(mab|inib|platin|taxel|asone|isone|statin|azole)\b stationar ingres ricover opname admit admiss inpatient "
        "overnight expected serious adverse reaction fever nausea vomit rash fatigue diarrh penia anaem anem pain "
        "symptom neuropath related resolv recover reduc reduz redukt riduz modif interrupt delay intra.?patient "
        "crossover progress benefit surviv alive death died dead deceas ongoing continu active withdr discontinu "
        "知情 住院 "
        # Keeping the records.
        "signed signat sign.off verif (?<!medical.)monitor quer(y|ies) checked entered locked frozen freeze clean "
        "report notif upload invoic paid payment reimburs travel sentinel substudy optional country version "
        "amendment 备注"
    ),
    words=(
        "sex kon age alter eta edad male bmi bsa ps kps who oms mets cns hiv hbv hcv cmv ebv msi mmr tmb egfr alk kras "
        "nras braf brca her tp pdl er hr ecg ekg qtc echo lvef mri ct pet lab ctdna icf ic qol fed gcsf csf icu ae "
        "sae teae aesi irae susar crs icans irr tls ei eig ue sue dth held hold sdv crf ecrf sent line site centre "
        "center hla ild pfs lot batch"
    ),
    phrases=r"\b(on|off|end of) (study|trial|treatment|drug|tx)\b|\beo[ts]|^(study |treatment )?complete?d?( y n)?$",
)
"""Columns that units keep beside the ones that decide a dose."""

TASK = re.compile(
    r"(?!.*\b(doses?|drug|treatment|imp)\b).+ (given|inserted|placed|done|performed|obtained|collected|used|taken"
    r"|returned|needed|required|available|booked|issued|informed|provided|attended|drawn|shipped|filed)\b"
)
"""The column ticks off something that was done, other than giving the trial's own drug."""

LEFT_OUT = _compile(
    stems="replaced replfl substituted exclu(?!sion.crit) ausgeschl ausschluss ersetzt remplace reemplaz sustitu "
    "sostitu esclus vervang uitgesl drop.?out underdos non.?complian censor invalid (in|un|non.?|not.)eval "
    "剔除 脱落 替换",
    words="ne repl replace excl omit omitted",
    phrases=r"(major|important) (protocol )?(deviation|violation)|(missed|<|less than).*%|early (withdr|discont|termin)"
    r"|replacement (needed|required)"
    r"|(withdr|discont|left|stopped).* (early|before|during|within)\b",
)
"""A yes here takes a patient out of the analysis."""

COUNTED = _compile(
    stems="eval evl evfl bewertbar auswert wertbar valutab includ analys analis populat determining eligib "
    "per.?protocol pprot 可评",
    words="set dds ddas das mtd pp pps saf safety fas itt mitt valid count counted dosed treated usable",
    phrases=r"received (study )?(drug|treatment)|drug received",
)
"""A no here takes a patient out of the analysis."""

FIRST_CYCLE = _compile(words="dlt c1 window", phrases=r"\b(cycle 1|first cycle|day \d+)\b")
_ENDED = r"(complet|clos|clear|pass|finish|reach|\bover\b)"
SEEN_THROUGH = _compile(
    stems="complian adheren adequate sufficient minimum completer",
    phrases=rf"\d %|^(?=.*({FIRST_CYCLE.pattern})).*{_ENDED}",
)
"""A no here is harmless while the outcome is pending, but puts a "no toxicity" in doubt."""

VERDICT = _compile(
    stems="adjud review committee central sponsor final confirm decision verdict medical.monitor investigator",
    words="src smc dec dsmb pi mm",
)
"""The column may hold a second opinion on a toxicity."""

PLACE = _compile(stems="hospit institut country investigator nurse coordinator", words="site centre center pi")
"""The column says where a patient was treated, or by whom."""

DIVISION = re.compile(
    r"((study|trial|treatment|dose|dosing) )?(arm|part|module|schedule|regimen|protocol|study|trial|project|irb)"
    r" ?(id|no|number|name|code|cd)?"
)
"""Each value of the column may be an escalation of its own."""

REGIMEN = _compile(
    stems="once twice weekly continuous intermittent monother single.agent combination",
    words=r"qd od bd bid tid biw tiw q\d*[dw] mono combo iv sc po",
    phrases=r"every \d \w+|\bd(?:ays?)? ?1 ?[-–,][-–,d\d ]+|\d+ ?\w* on\W+\d+ ?\w* off|\b(?:arm|part|schedule) \w\w?\b",
)
"""A value, and not a heading: it names a schedule or an arm."""

_DLT = r"(\b(dlt|tdl|tld)|dose limiting)"
_ITS_CHECKING = r"window|period|observ|eval|assess|review|status|compl|clear|form|follow|sdv|\b(no|not|non|free|set)\b"
TOXICITY_DETAIL = re.compile(
    rf"(?!.*({_ITS_CHECKING}|{COMMENTS.pattern}|{COUNTED.pattern}|prior|prev|cohort)).*({_DLT}|criteri\w+ met).*"
)
"""Only a patient who had a dose-limiting toxicity should have a value here."""

PROGRESS = re.compile(
    rf"{_DLT}.*(window|period|observ|assess|follow|status)|^(form|e?crf|data|page) status$|^(last|latest|current) visit"
)
"""The column says how far the assessment of toxicity has come."""

ENOUGH = 0.75
"""Most protocols count a patient as free of toxicity only after this share of the planned doses."""

MOST_MISSED = 7
"""That is the rest of four weeks' daily doses."""

EXPOSURE = re.compile(
    r"(?P<share>complian|adheren|intensity|\brdi\b|%.*dos|dos.*%)"
    rf"|^(?=.*({FIRST_CYCLE.pattern}|\bof \d))(?!.*(miss|held|omit|to dlt)).*\b(doses|days)\b"
    rf"|^(?=.*({FIRST_CYCLE.pattern}))(?=.*\b(doses|days)\b).*(?P<missed>miss|omit)"
    r"|(?P<ever>\bdoses (taken|received|given|administered))"
)
"""A number here is how much of the treatment, or of the window, a patient has had or missed."""

BARE_FLAG = re.compile(r"\w*f[ln]|(\w+ )?(flag|mark|indicator)( y n)?|[a-z]{1,3}|(column|col|var|field|unnamed) ?\d*|")
"""The heading is a code, or says only that the column is a flag."""

OTHER_DAY = _compile(
    stems="consent einwill aufklar consens toestemm birth geburt naiss nacim nascit geboort screen diagnos onset resol "
    "stop last letzte dernier ultim laatste death died withdr discont progress scan imaging biops surgery assess "
    "review meeting decision approv updat modif creat entered export extract cut.?off save timestamp sign report "
    "follow next prior previous histor adverse toxi discharg lock verif monitor expir 知情 出生 筛选",
    words="dob icf ic end ende fin fine off eot eos due ae sae dlt src ecg ct mri lab fu cm mh record",
    phrases=r"^(ae|cm|mh|lb|vs|rs|tu|ds|dth|brth|rfic|dm)\w*(dtc?|dat)|en(dtc?|dat)\b|(?<!dos)edtm?\b"
    r"|\bdata (cut|entry)|as of|\b(cycle|c) ?[2-9]",
)
"""A date here is of something else than the first dose."""

WINDOW = _compile(stems="window period observation fenster")
LEAVING = _compile(
    stems="withdr discont death died drop.?out lost abbruch ausgeschieden sortie retir abandon 退出",
    words="dthdt dthdtc eosdt left",
    phrases=r"off study|end of study",
)
LAST_DOSE = _compile(
    words="trtedt rfxendtc eot",
    phrases=r"\b(last|final|off|end|stop\w*)\b.*(dos|treat|drug|therap)|(dos|treat|drug|therap).*(end|stop)",
)
DAYS_FOLLOWED = re.compile(r"(?=.*\bdays?\b)(?=.*(follow|\bfu\b|study|on treat|since|observ|elapsed))(?!.*(dlt|onset))")
