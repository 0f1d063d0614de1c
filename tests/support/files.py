"""Writing the kinds of file that are imported, and reading one without a server."""

import io

import xlsxwriter

from decision_engines import parse_design
from decision_engines.conduct import start_trial
from service.intake.formats.files import read_file
from service.intake.mapping import Mapping
from service.intake.meaning.records import read_records
from tests.support.designs import PROSTATE


def records(content, design=PROSTATE, **mapping):
    content, mapping = content.encode() if isinstance(content, str) else content, Mapping(**mapping)
    return read_records(read_file(content, mapping), mapping, start_trial(parse_design(design)))


def read(content, design=PROSTATE, **mapping):
    return [(p.patient_id, p.arm, p.toxicity, p.efficacy) for p in records(content, design, **mapping).patients]


def workbook(*sheets, at=(0, 0)):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "dd/mm/yyyy"}) as book:
        for rows in sheets:
            sheet = book.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(at[0] + number, at[1], row)
    return file.getvalue()


def odm(subjects, attributes=""):
    namespaces = 'xmlns="http://www.cdisc.org/ns/odm/v1.3" xmlns:v="urn:vendor"'
    data = f'<ClinicalData StudyOID="S">{subjects}</ClinicalData>'
    return f'<?xml version="1.0"?><ODM {namespaces} {attributes}>{data}</ODM>'


def form(items, attributes="", event="SE_1", group=""):
    inside = f'<ItemGroupData ItemGroupOID="G" {group}>{items}</ItemGroupData>'
    whole = f'<FormData FormOID="F" {attributes}>{inside}</FormData>'
    return f'<StudyEventData StudyEventOID="{event}">{whole}</StudyEventData>'


def items(**values):
    return "".join(f'<ItemData ItemOID="F.{name}" Value="{value}"/>' for name, value in values.items())
