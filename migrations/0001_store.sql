-- One schema for Postgres and SQLite. Documents are JSON text; times are Unix milliseconds.

CREATE TABLE parameter_set_names (
    name TEXT PRIMARY KEY,
    latest BIGINT NOT NULL,
    archived BIGINT NOT NULL
);

CREATE TABLE parameter_sets (
    name TEXT NOT NULL REFERENCES parameter_set_names (name),
    version BIGINT NOT NULL,
    document TEXT NOT NULL,
    PRIMARY KEY (name, version)
);

CREATE TABLE series (
    name TEXT PRIMARY KEY,
    revision TEXT NOT NULL,
    summary TEXT NOT NULL,
    observations TEXT NOT NULL
);

CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    status TEXT NOT NULL,
    progress DOUBLE PRECISION NOT NULL,
    attempts BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    finished_at BIGINT,
    claim TEXT,
    lease_until BIGINT NOT NULL,
    outcome TEXT
);

CREATE INDEX jobs_by_status ON jobs (status, created_at);

-- Apart from `jobs`, so that a heartbeat never rewrites an upload.
CREATE TABLE job_inputs (
    job TEXT NOT NULL REFERENCES jobs (id),
    part TEXT NOT NULL,
    content BYTEA NOT NULL,
    PRIMARY KEY (job, part)
);

CREATE TABLE idempotency_keys (
    name TEXT PRIMARY KEY,
    fingerprint TEXT NOT NULL,
    outcome TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
