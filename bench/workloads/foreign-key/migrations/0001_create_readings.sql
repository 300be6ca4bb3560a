-- id: bench_foreign_key_0001
-- parents:
-- description: Create readings

-- migrate:up
CREATE TABLE devices (device text PRIMARY KEY, site int NOT NULL);
INSERT INTO devices SELECT 'device-' || lpad(n::text, 6, '0'), n % 100 FROM generate_series(0, 9999) AS n;
ANALYZE devices;

CREATE TABLE readings (
  id bigserial PRIMARY KEY,
  seq int NOT NULL,
  name text NOT NULL,
  device text NOT NULL REFERENCES devices,
  value float8 NOT NULL,
  at timestamptz NOT NULL
);

-- migrate:down
DROP TABLE readings, devices;
