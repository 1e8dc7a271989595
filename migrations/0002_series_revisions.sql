-- Adds tables and no columns, so that a replica of release 0.1 still runs on this schema.

CREATE TABLE smilecast_migrations (
    version BIGINT PRIMARY KEY
);

-- A row to lock, which outlives the series' deletion.
CREATE TABLE series_names (
    name TEXT PRIMARY KEY
);

-- `series` holds the current revision too. A deletion has no observations.
CREATE TABLE series_revisions (
    name TEXT NOT NULL,
    number BIGINT NOT NULL,
    revision TEXT NOT NULL,
    record TEXT NOT NULL,
    observations TEXT,
    PRIMARY KEY (name, number)
);
