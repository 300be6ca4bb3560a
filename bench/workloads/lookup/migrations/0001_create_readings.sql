-- id: bench_lookup_0001
-- parents:
-- description: Create devices and readings

-- migrate:up
CREATE TABLE devices (device text PRIMARY KEY, site int NOT NULL);

CREATE TABLE readings (
  id bigserial PRIMARY KEY,
  seq int NOT NULL,
  name text NOT NULL,
  device text NOT NULL,
  value float8 NOT NULL CONSTRAINT readings_value_check CHECK (value >= 0),
  at timestamptz NOT NULL,
  site int NOT NULL
);

-- migrate:down
DROP TABLE readings, devices;
