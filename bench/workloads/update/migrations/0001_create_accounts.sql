-- id: bench_update_0001
-- parents:
-- description: Create accounts

-- migrate:up
CREATE TABLE accounts (
  id int PRIMARY KEY,
  balance int NOT NULL CONSTRAINT accounts_balance_check CHECK (balance >= 0),
  entries int NOT NULL
);

-- migrate:down
DROP TABLE accounts;
