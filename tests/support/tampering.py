"""Editing the database behind the service's back."""

from contextlib import closing, contextmanager

from sqlalchemy import text

from models.database import Database

APPEND_ONLY = ["audit_entries", "decisions", "assignments", "designs", "seeds"]


@contextmanager
def unguarded(database):
    """As the database's owner could have it: with the guards off for one transaction."""
    with database.write() as session:
        if database.is_sqlite:
            guards = session.execute(text("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'")).all()
            off, on = [f"DROP TRIGGER {name}" for name, _ in guards], [sql for _, sql in guards]
        else:
            off, on = (
                [f"ALTER TABLE {t} {switch} TRIGGER USER" for t in APPEND_ONLY] for switch in ("DISABLE", "ENABLE")
            )
        for step in off:
            session.execute(text(step))
        yield session
        for step in on if session.in_transaction() else ():
            session.execute(text(step))


def tamper(api, statement, **values):
    with closing(Database(api.database_url)) as database, unguarded(database) as session:
        session.execute(text(statement), values)
