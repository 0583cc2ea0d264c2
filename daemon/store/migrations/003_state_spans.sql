-- A row holds the occupancy and coding of all circuits over a span of time: as they were at its
-- start, and each change. Time that no row covers was not monitored. Its roster has period_s 0.
CREATE TABLE state_spans (
    id INTEGER PRIMARY KEY,
    start_s REAL NOT NULL,
    stop_s REAL NOT NULL,
    roster_id INTEGER NOT NULL REFERENCES rosters,
    change_count INTEGER NOT NULL,
    packed BLOB NOT NULL
);
CREATE INDEX state_spans_by_time ON state_spans (start_s);
CREATE INDEX state_spans_with_changes ON state_spans (start_s) WHERE change_count > 0;

ALTER TABLE days_run ADD COLUMN state_spans INTEGER NOT NULL DEFAULT 0;
