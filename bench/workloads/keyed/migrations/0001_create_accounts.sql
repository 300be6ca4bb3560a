-- id: bench_keyed_0001
-- parents:
-- description: Create accounts

-- migrate:up
CREATE TABLE accounts (
  id int PRIMARY KEY,
  balance int NOT NULL,
  entries int NOT NULL,
  history int NOT NULL
);

-- migrate:down
DROP TABLE accounts;
