-- The handlers' migrations that are applied. A row is inserted in the same transaction as the migration's effects,
-- and deleted when it is stepped back. No row names a handler, since paths and queue names change: a row belongs to
-- the handler that has its id, or the id of one of its ancestors.
CREATE TABLE millrace.migrations (
  id text COLLATE "C" PRIMARY KEY,
  parents text[] NOT NULL,
  description text NOT NULL,
  -- The algorithm, a colon and the digest of the file's text, as UTF-8 with LF and no outer white space.
  checksum text NOT NULL,
  -- Its adopt query found the work done, so its up part never ran.
  adopted boolean NOT NULL,
  -- The order of application, which a clock cannot be trusted to give.
  position bigint GENERATED ALWAYS AS IDENTITY,
  applied_at timestamptz NOT NULL DEFAULT clock_timestamp(),
  applied_by text NOT NULL DEFAULT current_user
);
