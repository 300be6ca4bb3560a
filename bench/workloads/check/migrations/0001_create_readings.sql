-- id: bench_check_0001
-- parents:
-- description: Create readings

-- migrate:up
CREATE TABLE readings (
  id bigserial PRIMARY KEY,
  seq int NOT NULL,
  name text NOT NULL,
  device text NOT NULL,
  value float8 NOT NULL CONSTRAINT readings_value_check CHECK (value >= 0),
  at timestamptz NOT NULL
);

-- migrate:down
DROP TABLE readings;
