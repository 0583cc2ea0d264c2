-- A measurement on the track is kept even when it gives no correction, so `factor` may be NULL.
-- Rows are never deleted, and what a person entered never changes.
CREATE TABLE measurements (
    id INTEGER PRIMARY KEY,
    circuit TEXT NOT NULL,
    direction TEXT NOT NULL,
    time_s REAL NOT NULL,
    measured_a REAL NOT NULL,
    measured_uncertainty REAL NOT NULL,
    factor REAL,
    uncertainty REAL,
    k_per REAL,
    passes_compared INTEGER NOT NULL,
    author TEXT NOT NULL,
    note TEXT NOT NULL,
    entered_s REAL NOT NULL,
    extra TEXT,
    withdrawn_s REAL,
    withdrawn_by TEXT,
    withdrawn_reason TEXT
);
INSERT INTO measurements SELECT *, NULL, NULL, NULL FROM calibrations;
DROP TABLE calibrations;
ALTER TABLE measurements RENAME TO calibrations;

ALTER TABLE passes ADD COLUMN als_wet_a REAL;
ALTER TABLE passes ADD COLUMN als_wet_uncertainty_a REAL;
ALTER TABLE passes ADD COLUMN measured_from TEXT;
ALTER TABLE passes ADD COLUMN witness TEXT;
ALTER TABLE passes ADD COLUMN witnessed_by TEXT;
ALTER TABLE passes ADD COLUMN bond_ohm REAL;
ALTER TABLE passes ADD COLUMN bond_uncertainty_ohm REAL;
ALTER TABLE passes ADD COLUMN bond_place TEXT;
ALTER TABLE passes ADD COLUMN bond_at_m REAL;
ALTER TABLE passes ADD COLUMN fit_version INTEGER NOT NULL DEFAULT 1;
-- The receiver's level before the train came near, which a new analysis of the traces needs.
ALTER TABLE passes ADD COLUMN free_v REAL;

-- A pass's result as it was until `trackwatch reanalyse` replaced it. `result` is a JSON object.
CREATE TABLE replaced_results (
    id INTEGER PRIMARY KEY,
    pass_id INTEGER NOT NULL REFERENCES passes (id) ON DELETE CASCADE,
    settings_id INTEGER NOT NULL REFERENCES settings,
    result TEXT NOT NULL,
    time_s REAL NOT NULL,
    author TEXT NOT NULL,
    reason TEXT NOT NULL
);
CREATE INDEX replaced_results_by_pass ON replaced_results (pass_id);

-- When each circuit was in the site file, and how it was described. NULL is "until further notice".
CREATE TABLE site_history (
    id INTEGER PRIMARY KEY,
    circuit TEXT NOT NULL,
    settings_id INTEGER NOT NULL REFERENCES settings,
    start_s REAL NOT NULL,
    stop_s REAL
);

-- A row that is not `applied` waits for the running daemon. With no author, Trackwatch did it.
CREATE TABLE renames (
    id INTEGER PRIMARY KEY,
    old_name TEXT NOT NULL,
    new_name TEXT NOT NULL,
    time_s REAL NOT NULL,
    author TEXT,
    applied INTEGER NOT NULL
);
