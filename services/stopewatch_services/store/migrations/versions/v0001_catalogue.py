"""Events with their revisions, picks, peak velocities and cuts; alerts; sensor health; velocity models."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_EVENT_NUMBERS = """x y z cov_xx cov_xy cov_xz cov_yy cov_yz cov_zz rms_s log_bayes_factor mw moment_nm corner_hz
energy_p_j energy_s_j energy_j potency_m3 apparent_stress_pa apparent_volume_m3 stress_drop_pa ml"""


def _required(**types: type) -> list[sa.Column]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]


def _optional(kind: type, names: str) -> list[sa.Column]:
    return [sa.Column(name, kind) for name in names.split()]


def _create_child(name: str, second_key: str, *columns: sa.Column, with_rowid: bool = False) -> None:
    event_key = sa.Column("event_id", sa.Text, sa.ForeignKey("events.id"), nullable=False)
    key = sa.PrimaryKeyConstraint("event_id", second_key)
    op.create_table(name, event_key, *columns, key, sqlite_with_rowid=with_rowid)


def upgrade() -> None:
    op.create_table("properties", sa.Column("name", sa.Text, primary_key=True), sa.Column("value", sa.JSON))
    op.create_table(
        "events",
        *_required(id=sa.Text, revision=sa.Integer, time_ns=sa.BigInteger),
        *_optional(sa.Double, _EVENT_NUMBERS),
        *_required(n_picks=sa.Integer, kind=sa.Text, evidence=sa.Text, model=sa.Integer),
        *_optional(sa.Text, "multiplet source_type flags site_velocity"),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("events_by_time", "events", ["time_ns", "id"])
    op.create_index("events_by_mw", "events", ["mw"])
    _create_child("revisions", "revision", *_required(revision=sa.Integer, message=sa.LargeBinary), with_rowid=True)
    _create_child(
        "picks",
        "number",
        *_required(number=sa.Integer, station=sa.Text, phase=sa.Text, time_ns=sa.BigInteger),
        sa.Column("polarity", sa.Integer),
        *_optional(sa.Double, "uncertainty_s snr correction_s residual_s weight"),
    )
    _create_child("peak_velocities", "station", *_required(station=sa.Text, velocity_m_s=sa.Double))
    op.create_table(
        "alerts",
        *_required(id=sa.Text, revision=sa.Integer, time_ns=sa.BigInteger, level=sa.Text, rule=sa.Text),
        *_optional(sa.Text, "zone event_id"),
        *_required(message=sa.Text, state=sa.Text),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("alerts_by_time", "alerts", ["time_ns", "id"])
    op.create_index("alerts_by_event", "alerts", ["event_id"])
    op.create_table(
        "cuts",
        *_required(event_id=sa.Text, time_ns=sa.BigInteger, path=sa.Text, size_bytes=sa.BigInteger, windows=sa.JSON),
        sa.PrimaryKeyConstraint("event_id"),
    )
    op.create_index("cuts_by_time", "cuts", ["time_ns"])
    op.create_table(
        "velocity_models",
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        *_required(time_ns=sa.BigInteger, events=sa.BigInteger),
        *_optional(sa.Double, "held_out_before_s held_out_after_s"),
        *_required(data=sa.LargeBinary),
    )
    op.create_table(
        "velocity_changes",
        *_required(id=sa.Text, time_ns=sa.BigInteger, phase=sa.Text),
        *_optional(sa.Double, "x y z radius_m share sigmas"),
        sa.PrimaryKeyConstraint("id"),
    )
    change = {"station": sa.Text, "time_ns": sa.BigInteger, "status": sa.Text, "detail": sa.Text}
    judged = _required(judged_ns=sa.BigInteger, live=sa.Boolean)
    op.create_table("health", *_required(**change), *judged, sa.PrimaryKeyConstraint("station"))
    op.create_table("health_changes", *_required(**change), sa.PrimaryKeyConstraint("station", "time_ns"))
