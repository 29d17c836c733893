-- Run once by psql, as the superuser, when the database's volume is new.
\set writer `cat "$STOPEWATCH_SECRETS/writer"`
\set reader `cat "$STOPEWATCH_SECRETS/reader"`

CREATE ROLE stopewatch LOGIN PASSWORD :'writer';
CREATE DATABASE stopewatch OWNER stopewatch;

-- Grafana may read every table, also those of later migrations, and may not tie the server up.
CREATE ROLE grafana LOGIN PASSWORD :'reader' CONNECTION LIMIT 20;
ALTER ROLE grafana SET statement_timeout = '20s';
REVOKE TEMPORARY ON DATABASE stopewatch FROM PUBLIC;
\connect stopewatch
ALTER DEFAULT PRIVILEGES FOR ROLE stopewatch GRANT SELECT ON TABLES TO grafana;
