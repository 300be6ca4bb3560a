-- id: bench_upsert_0001
-- parents:
-- description: Create totals

-- migrate:up
CREATE TABLE totals (page text PRIMARY KEY, views int NOT NULL);

-- migrate:down
DROP TABLE totals;
