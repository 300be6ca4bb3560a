-- id: bench_calls_0001
-- parents:
-- description: Create answers

-- migrate:up
CREATE TABLE answers (
  seq int PRIMARY KEY,
  answer text NOT NULL
);

-- migrate:down
DROP TABLE answers;
