-- The extremes of each of the post's days. New limits begin a new row, so that every reading is
-- judged by the limits of its time. Clustered by day: a write touches only the newest pages.
CREATE TABLE level_ranges (
    day_start_s REAL NOT NULL,
    circuit TEXT NOT NULL,
    level TEXT NOT NULL,
    receiver INTEGER NOT NULL,
    allowed_least REAL NOT NULL,
    allowed_greatest REAL NOT NULL,
    least REAL NOT NULL,
    greatest REAL NOT NULL,
    PRIMARY KEY (day_start_s, circuit, level, receiver, allowed_least, allowed_greatest)
) WITHOUT ROWID;
