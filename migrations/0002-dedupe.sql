-- The dedupe keys that have had their effect. A row is inserted in the same transaction as that effect.
CREATE TABLE millrace.dedupe (
  -- The first 16 bytes of a SHA-256 of the queue's name and the key, so that a key of any length fits the index.
  digest uuid PRIMARY KEY,
  queue text NOT NULL,
  expires_at timestamptz NOT NULL
);

CREATE INDEX dedupe_expires_at ON millrace.dedupe (expires_at);
