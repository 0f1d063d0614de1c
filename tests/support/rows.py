"""All that a database holds, as someone with a backup would see it."""

from contextlib import closing

from models.database import Database
from models.tables import Base


def rows_of(url):
    with closing(Database(url)) as database, database.read() as session:
        return {
            table.name: [tuple(row) for row in session.execute(table.select())] for table in Base.metadata.sorted_tables
        }
