"""Knows a catalogue from any other database, and brings it up to date."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, inspect, select

from stopewatch.errors import StopewatchError

VERSION_TABLE = "stopewatch_version"  # not Alembic's default, which another program's database may have too
_MIGRATION_LOCK = int.from_bytes(b"stopewat")  # any 63-bit number that no other program will choose


def upgrade(connection: Connection, name: str) -> None:
    """Create or migrate the tables within the caller's transaction. `name` stands for the database in errors."""
    if connection.dialect.name == "postgresql":  # services that start together take turns, as SQLite's writers do
        connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
    config = _config()
    config.attributes["connection"] = connection
    _known_version(connection, name)
    command.upgrade(config, "head")


def require_current(connection: Connection, name: str) -> None:
    """Raise unless the tables are this release's."""
    version = _known_version(connection, name)
    if version is None:
        raise StopewatchError(f"{name} holds no catalogue yet. `stopewatch run` makes one.")
    if version != ScriptDirectory.from_config(_config()).get_current_head():
        raise StopewatchError(f"{name} is from an older release. Start `stopewatch run` on it once to upgrade it.")


def _known_version(connection: Connection, name: str) -> str | None:
    """None for an empty database."""
    version = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE}).get_current_revision()
    if version is None:
        if tables := inspect(connection).get_table_names():
            raise StopewatchError(
                f"{name} is not a Stopewatch catalogue: it holds other tables, such as {tables[0]!r}."
                " Name a catalogue, or an empty database for a new one."
            )
    elif version not in {script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()}:
        raise StopewatchError(f"{name} was written by a newer release (schema {version}). Upgrade Stopewatch.")
    return version


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    return config
