-- A row says: the records of this claim from first_index up to end_index are done. It is inserted in the same
-- transaction as their effects, so the primary key lets only one holder of a claim commit them.
CREATE TABLE millrace.ledger (
  claim text COLLATE "C" NOT NULL,
  first_index integer NOT NULL,
  end_index integer NOT NULL,
  -- The queue, in the Redis data set that issued the claim. Only that Redis can say that the claim is gone.
  origin text COLLATE "C" NOT NULL,
  -- What is left to do in Redis for these records.
  outcome json NOT NULL,
  seen_at timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (claim, first_index)
);
