-- What a person found behind a closed alarm. `outcome` is true, false or work.
ALTER TABLE alarms ADD COLUMN outcome TEXT;
ALTER TABLE alarms ADD COLUMN outcome_found TEXT;
ALTER TABLE alarms ADD COLUMN outcome_by TEXT;
ALTER TABLE alarms ADD COLUMN outcome_s REAL;
