-- The console's forms that have been carried out, so that one that is sent again is not. A row is inserted in the
-- same transaction as the form's change.
CREATE TABLE millrace.receipts (
  -- The first 16 bytes of a SHA-256 of the user, the page that showed the form, its address and its fields.
  id uuid PRIMARY KEY,
  -- The request that carried it out, which may have several transactions.
  request uuid NOT NULL,
  -- As JSON: where the browser was sent, and with what message. NULL until the request has ended.
  answer text,
  sent_at timestamptz NOT NULL DEFAULT clock_timestamp()
);

CREATE INDEX receipts_sent_at ON millrace.receipts (sent_at);
