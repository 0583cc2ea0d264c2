-- One row for each fault that has been judged. A part of the key that does not apply is ''.
-- `state` is ok, fault or unknown, and `evidence` is a JSON object.
CREATE TABLE fault_states (
    kind TEXT NOT NULL,
    circuit TEXT NOT NULL,
    device TEXT NOT NULL,
    direction TEXT NOT NULL,
    signal TEXT NOT NULL,
    state TEXT NOT NULL,
    since_s REAL NOT NULL,
    evidence TEXT NOT NULL,
    PRIMARY KEY (kind, circuit, device, direction, signal) ON CONFLICT REPLACE
) WITHOUT ROWID;
CREATE INDEX faults_present ON fault_states (state) WHERE state = 'fault';

-- An alarm's direction and signal were only in its evidence. Of several signals, the alarm keeps
-- the first, and the diagnosis raises the others again.
ALTER TABLE alarms ADD COLUMN direction TEXT;
ALTER TABLE alarms ADD COLUMN signal TEXT;
UPDATE alarms SET direction = ifnull(json_extract(evidence, '$.direction'), 'forward')
WHERE kind IN (
    'als_low', 'als_high', 'als_trend', 'code_absent', 'code_timing', 'zone_long', 'zone_short'
);
UPDATE alarms SET signal = json_extract(evidence, '$.signal') || ',' WHERE kind = 'channel_fault';
UPDATE alarms SET signal = substr(signal, 1, instr(signal, ',') - 1) WHERE signal IS NOT NULL;

INSERT INTO fault_states
SELECT kind, ifnull(circuit, ''), ifnull(device, ''), ifnull(direction, ''), ifnull(signal, ''),
    iif(cleared_s IS NULL, 'fault', 'ok'), ifnull(cleared_s, raised_s),
    iif(cleared_s IS NULL, evidence, '{}')
FROM alarms WHERE closed_s IS NULL AND NOT replayed ORDER BY id;

-- An episode of notifications follows its alarm to the longer key, so nobody is told twice.
UPDATE episodes SET
    trouble = json_insert(
        trouble,
        '$[#]', (SELECT direction FROM alarms WHERE key = json_extract(state, '$.alarm.key')),
        '$[#]', (SELECT signal FROM alarms WHERE key = json_extract(state, '$.alarm.key'))
    ),
    state = json_set(
        state,
        '$.alarm.direction',
        (SELECT direction FROM alarms WHERE key = json_extract(state, '$.alarm.key')),
        '$.alarm.signal',
        (SELECT signal FROM alarms WHERE key = json_extract(state, '$.alarm.key'))
    );
