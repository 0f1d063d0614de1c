"""Alembic's entry point. `migrations.migrate` supplies a connection that already holds the lock."""

from alembic import context

from models.tables import Base

context.configure(
    connection=context.config.attributes["connection"], target_metadata=Base.metadata, transactional_ddl=True
)
with context.begin_transaction():
    context.run_migrations()
