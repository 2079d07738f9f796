-- From version 1 of the store, which schema.sql lays out, to version 2. A new store takes both steps.

-- Each change of a connector's status, and each fault.
CREATE TABLE statuses (
    charger TEXT NOT NULL,
    connector INTEGER NOT NULL, -- 0 for the charger as a whole
    at INTEGER NOT NULL,
    status TEXT NOT NULL,
    fault TEXT
);
CREATE INDEX statuses_by_connector ON statuses (charger, connector);

-- What the operator should know of a charger: the newest of each kind.
CREATE TABLE notices (
    charger TEXT NOT NULL,
    kind TEXT NOT NULL,
    at INTEGER NOT NULL,
    words TEXT NOT NULL,
    PRIMARY KEY (charger, kind)
);

-- Energy that a register showed, and that is in no bill.
CREATE TABLE unbilled_energy (
    charger TEXT NOT NULL,
    connector INTEGER NOT NULL,
    stay INTEGER NOT NULL, -- 0 outside any stay
    at INTEGER NOT NULL,
    reason TEXT NOT NULL,
    wh INTEGER NOT NULL,
    PRIMARY KEY (charger, connector, stay, at, reason)
);

-- What each charger has said of itself, and what trying has shown, as JSON.
CREATE TABLE learnt (charger TEXT PRIMARY KEY, facts TEXT NOT NULL);

-- What each site's meter has shown, slot by slot.
CREATE TABLE loads (
    site INTEGER NOT NULL REFERENCES sites,
    slot INTEGER NOT NULL,
    joules INTEGER NOT NULL, -- negative for export
    seconds INTEGER NOT NULL, -- for how long the meter was heard
    has_chargers INTEGER NOT NULL, -- whether it measures the chargers too
    PRIMARY KEY (site, slot)
) WITHOUT ROWID;
CREATE INDEX stays_by_departure ON stays (site, departure);
ALTER TABLE stays ADD COLUMN max_starts INTEGER;

-- What is known of a stay's departure and energy. store.py explains these columns.
ALTER TABLE stays ADD COLUMN told_by TEXT NOT NULL DEFAULT 'version 1';
ALTER TABLE stays ADD COLUMN readiness INTEGER NOT NULL DEFAULT 0;
ALTER TABLE stays ADD COLUMN believed_wh INTEGER NOT NULL DEFAULT 0;
ALTER TABLE stays ADD COLUMN believed_seconds INTEGER NOT NULL DEFAULT 0;
CREATE INDEX stays_by_owner ON stays (owner, departure);

-- What each ended stay teaches, so that a start need not go through its readings again.
CREATE TABLE lessons (
    stay INTEGER PRIMARY KEY REFERENCES stays,
    energy_wh INTEGER NOT NULL,
    power_w INTEGER NOT NULL,
    was_full INTEGER NOT NULL,
    slow_seconds INTEGER NOT NULL
);

-- Each driver's newest standing plan, as JSON.
CREATE TABLE standing_plans (owner TEXT PRIMARY KEY, plan TEXT NOT NULL);

-- Whom and what the operator has added on its page. register.py explains the rows.
CREATE TABLE drivers (
    address TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    key_salt TEXT,
    is_removed INTEGER NOT NULL
);
CREATE TABLE cards (id TEXT PRIMARY KEY, owner TEXT NOT NULL REFERENCES drivers);
CREATE TABLE added_chargers (id TEXT PRIMARY KEY, keys TEXT NOT NULL);

-- Invitations and sign-ins, each by the hash of its secret.
CREATE TABLE passes (hash TEXT PRIMARY KEY, kind TEXT NOT NULL, holder TEXT NOT NULL, expires INTEGER NOT NULL);

-- Alerts that the webhook has taken, or that the operator has dismissed.
CREATE TABLE handled_alerts (key TEXT NOT NULL, how TEXT NOT NULL, PRIMARY KEY (key, how));

-- store.py explains the first three. The meter's worker writes the energy that it has billed.
ALTER TABLE stays ADD COLUMN switch TEXT NOT NULL DEFAULT 'on';
ALTER TABLE stays ADD COLUMN later_reference TEXT;
ALTER TABLE stays ADD COLUMN bill_after INTEGER NOT NULL DEFAULT 0;
ALTER TABLE stays ADD COLUMN billed_wh INTEGER;
CREATE INDEX stays_by_connector ON stays (charger, connector, arrival);
CREATE INDEX later_references ON stays (charger, later_reference) WHERE later_reference IS NOT NULL;

-- What an ended stay lacked, and why. The cause is NULL until the stay is judged, and empty if it was not short.
ALTER TABLE stays ADD COLUMN short_wh INTEGER;
ALTER TABLE stays ADD COLUMN short_cause TEXT;
CREATE INDEX unjudged_stays ON stays (id) WHERE outcome NOT NULL AND short_cause IS NULL;

-- When a charger was not connected for over five minutes, and the room that was kept for it.
CREATE TABLE absences (
    site INTEGER NOT NULL REFERENCES sites,
    charger TEXT NOT NULL,
    since INTEGER NOT NULL,
    until INTEGER NOT NULL,
    held_w INTEGER NOT NULL,
    PRIMARY KEY (charger, since)
);

-- Each VAT rate that the configuration has had, so that an old month's statements keep theirs.
CREATE TABLE vat_rates (since INTEGER PRIMARY KEY, rate REAL NOT NULL);
