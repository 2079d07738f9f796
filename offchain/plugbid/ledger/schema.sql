-- Format 1. Hashes and addresses are lower-case hex. docs/research/explorer.md describes the tables.
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);

CREATE TABLE blocks (
    number INTEGER PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    parent TEXT NOT NULL,
    timestamp INTEGER NOT NULL,
    gas_used INTEGER NOT NULL,
    base_fee INTEGER NOT NULL
);

-- A transaction with its receipt. `id` counts in chain order.
CREATE TABLE transactions (
    id INTEGER PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    block INTEGER NOT NULL REFERENCES blocks,
    sender TEXT NOT NULL,
    recipient TEXT,
    function TEXT,
    succeeded INTEGER NOT NULL,
    gas_used INTEGER NOT NULL,
    created TEXT,
    revert BLOB,            -- what a failed call returned, if the node could still say
    nonce TEXT NOT NULL,    -- these three can pass 64 bits
    value TEXT NOT NULL,
    gas TEXT NOT NULL,
    data BLOB NOT NULL,     -- zlib
    raw BLOB                -- zlib: the signed transaction, on the embedded chain
);
CREATE INDEX transactions_by_block ON transactions (block);
CREATE INDEX transactions_by_sender ON transactions (sender);
CREATE INDEX transactions_by_recipient ON transactions (recipient, function);

-- Names and roles are labels, and are not on the chain.
CREATE TABLE accounts (id INTEGER PRIMARY KEY, address TEXT NOT NULL UNIQUE, name TEXT, role TEXT);
CREATE INDEX accounts_by_name ON accounts (name COLLATE NOCASE);

CREATE TABLE kinds (id INTEGER PRIMARY KEY, contract TEXT NOT NULL, name TEXT NOT NULL, UNIQUE (contract, name));

-- `id` counts in chain order. `args` is JSON, less `dayId` or `fleetId`, which is `day`, and `owner`, which is `account`.
CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    tx INTEGER NOT NULL REFERENCES transactions,
    log_index INTEGER NOT NULL,
    kind INTEGER NOT NULL REFERENCES kinds,
    day INTEGER,
    account INTEGER REFERENCES accounts,
    args TEXT NOT NULL
);
CREATE INDEX events_by_transaction ON events (tx);
CREATE INDEX events_by_day ON events (kind, day, account);
CREATE INDEX events_by_account ON events (account);

CREATE VIEW history AS
SELECT events.id, block, hash, log_index, contract, kinds.name AS event, day, address, accounts.name, args
FROM events
LEFT JOIN kinds ON kinds.id = kind
LEFT JOIN transactions ON transactions.id = tx
LEFT JOIN accounts ON accounts.id = account;
